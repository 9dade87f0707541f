"""Write the published tables: python -m bench.report RESULTS.json [AVX2-RESULTS.json]"""

import importlib.metadata
import json
import math
import re
import sys
from collections import defaultdict
from pathlib import Path

from .workloads import WORKLOADS

ROOT = Path(__file__).resolve().parents[1]
HEADLINES = {
    "Gaussian EM": ["em-full-2", "em-full-16", "em-full-64", "em-diag-32"],
    "k-means++ seeding": ["seeding-photo", "seeding-16", "seeding-128"],
    "Lloyd's k-means": ["lloyd-photo", "lloyd-16", "lloyd-128"],
    "PAM": ["pam"],
    "DBSCAN": ["dbscan-2", "dbscan-8", "dbscan-64"],
    "Ward, average and single linkage": ["linkage-ward", "linkage-average", "linkage-single"],
    "Exact 10-NN": ["knn-3", "knn-64"],
}
PACKAGES = """numpy numba Cython scipy scikit-learn scikit-learn-intelex faiss-cpu pomegranate
    kmedoids dbscan fastcluster quitefastmst pykdtree dask-ml"""


def markdown(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def best_turns(results):
    """By workload and contender, the fastest turn, with the least peak memory of any."""
    turns = defaultdict(lambda: defaultdict(list))
    for entry in results["benchmarks"]:
        if "workload" in (info := entry["extra_info"]):
            turns[info["workload"]][info["contender"]].append(info | {"time": entry["stats"]["min"]})
    return {
        workload: {
            name: min(laps, key=lambda lap: lap["time"]) | {"peak": min(lap["peak"] for lap in laps)}
            for name, laps in contenders.items()
        }
        for workload, contenders in turns.items()
    }


def workload_tables(results, narrow):
    speed, quality, wins, measured = [], [], {}, best_turns(results)
    for workload in (workload for workload in WORKLOADS if "numba" in measured.get(workload.name, ())):
        found = measured[workload.name]
        ours = found["numba"]
        peers = sorted(
            (found[name] for name in workload.peers if name in found), key=lambda peer: peer["time"]
        )
        ratio = peers[0]["time"] / ours["time"] if peers else math.nan
        if peers:
            wins[workload.name] = ratio, peers[0]["contender"].partition(",")[0]
        absent = [f"{name} absent" for name in workload.peers if name not in found]
        others = found.get("cython"), narrow.get(workload.name, {}).get("numba")
        speed.append(
            {
                "Work": workload.description,
                "fastmix": duration(ours["time"]),
                "Peers": "; ".join(
                    [f"{peer['contender']} {duration(peer['time'])}" for peer in peers] + absent
                )
                or "none",
                "Ratio": f"**{ratio:.3g}x**" + " (slower)" * (ratio < 1) if peers else "",
                "Target": f"{workload.target:g}x" + " (missed)" * (ratio < workload.target)
                if workload.target
                else "",
            }
            | {
                label: f"{other['time'] / ours['time']:.2f}" if other else ""
                for label, other in zip(("Cython", "AVX2"), others, strict=True)
            }
        )
        quality.append(
            {
                "Work": workload.description,
                "Measure": workload.quality_name,
                "fastmix": f"{ours['quality']:.7g}",
                "Fastest peer": f"{peers[0]['quality']:.7g}" if peers else "",
                "Extra MB": f"{ours['peak'] / 1e6:.0f}",
                "Peer's": f"{peers[0]['peak'] / 1e6:.0f}" if peers else "",
            }
        )
    return {"speed": speed, "quality": quality, "headline": list(headlines(wins))}


def headlines(wins):
    for job, names in HEADLINES.items():
        if found := sorted(wins[name] for name in names if name in wins):
            ratios = dict.fromkeys(
                f"{ratio:.2g}x" if ratio < 99 else f"{ratio:.0f}x" for ratio, _ in (found[0], found[-1])
            )
            yield {
                "Job": job,
                "Ratio": " to ".join(ratios),
                "Fastest peers": ", ".join(sorted({peer for _, peer in found})),
            }


def machine(results):
    info = results["machine_info"]
    installed = {d.name.lower().replace("_", "-"): d.version for d in importlib.metadata.distributions()}
    versions = ", ".join(
        f"{name} {installed[name.lower()]}" for name in PACKAGES.split() if name.lower() in installed
    )
    widest = next(
        (flag for flag in ("avx512f", "avx2") if flag in info["cpu"].get("flags", ())), "128-bit vectors"
    )
    hardware = f"{info['cpu']['brand_raw']} ({widest}), {info['cpu']['count']} logical cores"
    return f"{hardware}, {info['system']}, Python {info['python_version']}; {versions}."


def main(*paths):
    results, *narrow = (json.loads(Path(path).read_text()) for path in paths)
    tables = defaultdict(list, workload_tables(results, best_turns(narrow[0]) if narrow else {}))
    for entry in results["benchmarks"]:
        if "table" in (info := entry["extra_info"]):
            tables[info["table"]].append(dict(info["cells"]))
    sections = {name: markdown(rows) for name, rows in tables.items() if rows} | {"machine": machine(results)}
    marked = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

    def fill(match):
        return f"{match[1]}\n{sections.get(match[2], 'Not measured in this run.')}\n\n{match[3]}"

    for page in (ROOT / "README.md", ROOT / "docs" / "benchmarks.md"):
        page.write_text(marked.sub(fill, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
