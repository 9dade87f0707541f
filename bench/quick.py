"""Race fastmix against its peers, and print a table. Nothing is written."""

import argparse
import functools
import sys

from fastmix._plans.paths import PATHS

from .datasets import DataAbsent
from .harness.ablation import paths_taken, race_without
from .harness.blas import ask_for_best_kernel
from .harness.options import add_options, chosen_contenders, chosen_workloads
from .harness.race import BACKENDS, race
from .tables import ABLATION_HEADER, TERMINAL_HEADER, ablation_lines, terminal_lines
from .workloads import ABLATED, QUICK, WORKLOADS, pick
from .workloads.paths import SHOWCASES

EXAMPLES = """examples:
  python -m bench.quick                       a row for each main job, in about three minutes
  python -m bench.quick --list 'em-*'         the names of the EM rows
  python -m bench.quick pam 'knn-f*' -v       some rows, with every contender's time and answer
  python -m bench.quick pam --contenders numba,cython     no peers, while tuning a kernel
  python -m bench.quick 'lloyd-*' --without bounds        what a path gains; 'all' for every path
  python -m bench.quick --list --paths 'knn-f*'           the paths that some rows take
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
    parser.add_argument(
        "--paths", action="store_true", help="with --list, name the paths that each row takes"
    )
    parser.add_argument(
        "--without",
        metavar="PATH",
        choices=[*PATHS, "all"],
        help="race the rows against themselves with a path off; by default, a row that shows that path",
    )
    return parser


def main(arguments=None):
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    patterns = options.rows or ([] if options.list or options.data or options.without else QUICK)
    try:
        workloads = chosen_workloads(options, patterns, ABLATED if options.without else WORKLOADS)
        contenders = chosen_contenders(options.contenders, workloads)
    except ValueError as error:
        parser.error(str(error))
    if options.list:
        tasks = [(row, functools.partial(_listed, row, options.paths)) for row in workloads]
    elif options.without:
        print(ABLATION_HEADER)
        backend = next((name for name in BACKENDS if name in (contenders or ())), BACKENDS[0])
        tasks = [
            (row, functools.partial(_ablated, row, path, backend))
            for path in (PATHS if options.without == "all" else [options.without])
            for row in (workloads if options.rows or options.data else pick([SHOWCASES[path]], workloads))
        ]
    else:
        print(TERMINAL_HEADER)
        tasks = [(row, functools.partial(_raced, row, contenders, options.verbose)) for row in workloads]
    failures = [_has_failed(row, task) for row, task in tasks]
    return int(any(failures))


def _has_failed(workload, task):
    """`task` gives the lines to print, and any disagreements."""
    try:
        lines, disagreements = task()
    except DataAbsent as error:
        lines, disagreements = [f"{workload.name:<27} skipped: {error}"], []
    except (ValueError, MemoryError, ImportError) as error:
        lines, disagreements = [f"{workload.name:<27} fastmix refused: {error}"], [error]
    print("\n".join(lines), flush=True)
    return bool(disagreements)


def _listed(workload, with_paths):
    text = " ".join(paths_taken(workload)) if with_paths else workload.description
    return [f"{workload.name:<27} {text}"], []


def _raced(workload, contenders, verbose):
    outcome = race(workload, contenders)
    return list(terminal_lines(outcome, verbose)), outcome.disagreements


def _ablated(workload, path, backend):
    outcome, is_taken = race_without(PATHS[path], workload, backend)
    return list(ablation_lines(path, outcome, is_taken)), outcome.disagreements or outcome.failed


if __name__ == "__main__":
    ask_for_best_kernel()
    sys.exit(main())
