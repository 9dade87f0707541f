"""Put a run's rows into the published tables, and leave every other row as it is."""

import argparse
import importlib.metadata
import json
import re
import string
from collections import defaultdict
from pathlib import Path

from .harness.race import BACKENDS, Outcome
from .headline import by_job, draw_chart, misses, races_of, summary_tables
from .tables import answer_row, from_markdown, speed_row, to_markdown
from .workloads import WORKLOADS

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = """numpy numba Cython scipy scikit-learn scikit-learn-intelex faiss-cpu superkmeans pomegranate
    hdbscan-rs fast-hdbscan hdbscan gower stepmix studenttmixture
    ckwrap k-means-constrained dtaidistance hmmlearn
    sparsekmeans kmedoids onebatch dbscan fastcluster quitefastmst pykdtree flannrust dask-ml"""

# A page holds each table between two comments, the first of which names it.
_MARKED = re.compile(r"(<!-- (?!end)(\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)
_SPEED_TABLES = ("real", "synthetic", "answers")


def read_tables(page):
    return {match[2]: from_markdown(match[3]) for match in _MARKED.finditer(page.read_text("utf-8"))}


def write_tables(page, tables):
    def fill(match):
        rows = tables.get(match[2])
        return f"{match[1]}\n{to_markdown(rows)}\n\n{match[4]}" if rows is not None else match[0]

    page.write_text(_MARKED.sub(fill, page.read_text("utf-8")), "utf-8")


def describe_machine(info):
    installed = {d.name.lower().replace("_", "-"): d.version for d in importlib.metadata.distributions()}
    versions = ", ".join(
        f"{name} {installed[name.lower()]}" for name in PACKAGES.split() if name.lower() in installed
    )
    widest = next(
        (flag for flag in ("avx512f", "avx2") if flag in info["cpu"].get("flags", ())), "128-bit vectors"
    )
    cpu = info["cpu"]
    # A virtual machine gives every generation of a CPU the same name.
    family = f"family {cpu['family']}, " if "family" in cpu else ""
    hardware = f"{cpu.get('brand_raw', info['machine'])} ({family}{widest}), {cpu['count']} cores"
    return {
        "Hardware": hardware,
        "Software": f"{info['system']}, Python {info['python_version']}; {versions}",
    }


def _machine_letter(machines, description):
    """Its letter in the table of machines, to which it is added if it is new."""
    for machine in machines:
        if description.items() <= machine.items():
            return machine["Machine"]
    taken = {machine["Machine"] for machine in machines}
    letter = next(letter for letter in string.ascii_uppercase if letter not in taken)
    machines.append({"Machine": letter} | description)
    return letter


def _outcomes(run):
    infos = (entry["extra_info"] for entry in run["benchmarks"])
    return {info["outcome"]["row"]: Outcome.from_json(info["outcome"]) for info in infos if "outcome" in info}


def _why_unfit(workload, outcome):
    """A race without all its peers or on a weak BLAS would flatter fastmix, and so might a wrong answer."""
    left_out = [name for name in (BACKENDS[0], *workload.peers) if name not in outcome.timings]
    if left_out:
        return f"{', '.join(left_out)} did not finish"
    if outcome.weak_kernels:
        return outcome.weak_kernels[0]
    return "the answers disagree" if outcome.disagreements else None


def measured_rows(run, narrow_run, workloads):
    """The run's rows by table."""
    outcomes, narrow, tables = _outcomes(run), _outcomes(narrow_run), defaultdict(list)
    for workload in workloads:
        if not (outcome := outcomes.get(workload.name)):
            continue
        if reason := _why_unfit(workload, outcome):
            print(f"{workload.name} is not published: {reason}")
            continue
        speed = speed_row(workload, outcome, narrow.get(workload.name))
        tables["real" if workload.real else "synthetic"].append(speed)
        tables["answers"].append(answer_row(workload, outcome))
    for entry in run["benchmarks"]:
        if "table" in (info := entry["extra_info"]):
            tables[info["table"]].append(dict(info["cells"]))
    return tables


def merged(old_rows, new_rows):
    """Rows are known by their first cell. A new one takes the place of its namesake, or goes last."""
    return list({str(next(iter(row.values()))): row for row in (*old_rows, *new_rows)}.values())


def publish(run, narrow_run=None, root=ROOT, workloads=WORKLOADS):
    pages = [root / "docs" / "benchmark-tables.md", *root.glob("docs/walk-throughs/*.md")]
    tables = defaultdict(list, (table for page in pages for table in read_tables(page).items()))
    letter = _machine_letter(tables["machines"], describe_machine(run["machine_info"]))
    for name, rows in measured_rows(run, narrow_run or {"benchmarks": []}, workloads).items():
        tables[name] = merged(tables[name], [row | {"Machine": letter} for row in rows])
    for name in _SPEED_TABLES:  # In the order of the workloads, and without any that is gone.
        by_name = {row["Row"]: row for row in tables[name]}
        tables[name] = [by_name[workload.name] for workload in workloads if workload.name in by_name]
    in_use = {row.get("Machine") for name, rows in tables.items() if name != "machines" for row in rows}
    tables["machines"] = [machine for machine in tables["machines"] if machine["Machine"] in in_use]
    for page in pages:
        write_tables(page, tables)
    if races := races_of(workloads, tables["real"] + tables["synthetic"]):
        for page in (root / "README.md", root / "docs" / "benchmarks.md"):
            write_tables(page, summary_tables(races))
        draw_chart(by_job(races), root / "docs" / "images" / "ratios.png")
        print("Under their targets:", *misses(races) or ["none"], sep="\n    ")


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m bench.report", description=__doc__)
    parser.add_argument("run", type=Path, help="what `pytest bench --benchmark-json` wrote")
    parser.add_argument("narrow_run", type=Path, nargs="?", help="the same, with Numba held to AVX2")
    paths = vars(parser.parse_args(arguments))
    try:
        runs = {name: json.loads(path.read_text("utf-8")) for name, path in paths.items() if path}
    except (OSError, ValueError) as error:
        parser.error(f"cannot read a run: {error}")
    publish(**runs)


if __name__ == "__main__":
    main()
