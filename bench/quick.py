"""Race fastmix against its peers, and print a table. Nothing is written."""

import argparse
import sys

from .datasets import DataAbsent
from .harness.options import add_options, chosen_contenders, chosen_workloads
from .harness.race import race
from .tables import TERMINAL_HEADER, terminal_lines
from .workloads import QUICK

EXAMPLES = """examples:
  python -m bench.quick                       a row for each main job, in about three minutes
  python -m bench.quick --list 'em-*'         the names of the EM rows
  python -m bench.quick pam 'knn-f*' -v       some rows, with every contender's time and answer
  python -m bench.quick pam --contenders numba,cython     no peers, while tuning a kernel
  python -m bench.quick --data rows.npy --k 20            your own data

Ratios are a peer's time over fastmix's. "over sklearn" is for scikit-learn or SciPy, and "over all"
for the fastest peer. The exit status is 1 if an answer disagrees, whatever the times."""


def _parser():
    parser = argparse.ArgumentParser(
        prog="python -m bench.quick",
        description=__doc__,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="a row's name, or a pattern such as 'em-*'")
    parser.add_argument("--list", action="store_true", help="name the rows, and run nothing")
    parser.add_argument("-v", "--verbose", action="store_true", help="show every contender")
    add_options(parser.add_argument)
    parser.set_defaults(contenders=["numba", "peers"])
    return parser


def main(arguments=None):
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    patterns = options.rows or ([] if options.list or options.data else QUICK)
    try:
        workloads = chosen_workloads(options, patterns)
        contenders = chosen_contenders(options.contenders, workloads)
    except ValueError as error:
        parser.error(str(error))
    if options.list:
        for workload in workloads:
            print(f"{workload.name:<27} {workload.description}")
        return 0
    print(TERMINAL_HEADER)
    failed = False
    for workload in workloads:
        try:
            outcome = race(workload, contenders)
        except DataAbsent as error:
            print(f"{workload.name:<27} skipped: {error}", flush=True)
        except (ValueError, MemoryError, ImportError) as error:
            print(f"{workload.name:<27} fastmix refused: {error}", flush=True)
            failed = True
        else:
            print("\n".join(terminal_lines(outcome, options.verbose)), flush=True)
            failed |= bool(outcome.disagreements)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
