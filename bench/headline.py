"""Sum the published races up by job, for the README and docs/benchmarks.md."""

import math
import re
import statistics
from collections import defaultdict

from .tables import OVER_FASTEST, OVER_STANDARD, RATIOS, ratio_in, times

# Smaller inputs time the cost of a call and not the algorithm.
FEWEST_VALUES = 10_000
# The README has these, and each has a table of its own, by this name.
MAIN_JOBS = {
    "Gaussian EM": "em",
    "Gaussian mixture, all defaults": "gmm",
    "Lloyd's k-means": "lloyd",
    "k-means, default start": "kmeans",
    "Mini-batch k-means": "minibatch",
    "PAM": "pam",
    "DBSCAN": "dbscan",
    "HDBSCAN": "hdbscan",
    "Linkage": "linkage",
    "Exact nearest neighbours": "knn",
}


def races_of(workloads, rows):
    """Every published row that has a peer, with its workload."""
    published = {row["Row"]: row for row in rows if row[OVER_FASTEST]}
    return [(each, published[each.name]) for each in workloads if each.job and each.name in published]


def by_job(races):
    """Those that are large enough."""
    jobs = defaultdict(list)
    for workload, row in races:
        if math.prod(int(size.replace(",", "")) for size in row["Input"].split(" x ")) >= FEWEST_VALUES:
            jobs[workload.job].append((workload, row))
    return jobs


def summary_tables(races):
    """By the names under which the pages hold them."""
    jobs = by_job(races)
    lines = {job: _job_line(job, [row for _, row in pairs]) for job, pairs in jobs.items()}
    tables = {
        "headline": [line for job, line in lines.items() if job in MAIN_JOBS],
        "others": [line for job, line in lines.items() if job not in MAIN_JOBS],
        "losses": [
            _race_line(row) for row in sorted((row for _, row in races), key=ratio_in) if ratio_in(row) < 1
        ],
    }
    for job, name in MAIN_JOBS.items():
        tables[name] = [_race_line(row) for workload, row in jobs.get(job, ()) if workload.real]
    return tables


def misses(races):
    """A line for each row that is under its target, the furthest first."""
    short = [(ratio_in(row) / each.target, each, row) for each, row in races if each.target]
    return [
        f"{each.name}: {row[OVER_FASTEST]} of {times(each.target)}"
        for share, each, row in sorted(short, key=lambda found: found[0])
        if share < 1
    ]


def _job_line(job, rows):
    standard = [ratio_in(row, OVER_STANDARD) for row in rows if row[OVER_STANDARD]]
    fastest = [ratio_in(row) for row in rows]
    return {
        "Job": job,
        OVER_STANDARD: times(statistics.median(standard)) if standard else "",
        OVER_FASTEST: times(statistics.median(fastest)),
        "At worst": times(min(fastest)),
        "Fastest peers": _fastest_peers(rows),
    }


def _race_line(row):
    name, time, shortfall = _first_peer(row)
    peer = f"{name} {time}" + (f" ({''.join(shortfall)})" if shortfall else "")
    return {"Work": row["Work"], "fastmix": row["fastmix"], "Fastest peer": peer, "Ratio": row[OVER_FASTEST]}


def _first_peer(row):
    """Its name, its time, and the amount and unit by which its answer was worse, if it was."""
    cell = row["Peers"].partition(";")[0]
    shortfall = re.search(r"([\d.]+)(%? worse[^)]*)", cell)
    return (
        re.match(r"[^ ,]+", cell)[0],
        re.search(r"[\d.]+ [mµ]?s\b", cell)[0],
        shortfall and shortfall.groups(),
    )


def _fastest_peers(rows):
    """Each with the most by which its answer was worse, in the rows where it was the fastest."""
    shortfalls = defaultdict(list)
    for name, _, shortfall in map(_first_peer, rows):
        shortfalls[name] += [shortfall] if shortfall else []

    def cell(name):
        worst = max(shortfalls[name], key=lambda found: float(found[0]), default=None)
        return f"{name} (up to {''.join(worst)})" if worst else name

    return ", ".join(map(cell, sorted(shortfalls, key=str.lower)))


def draw_chart(jobs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1.5 + 0.36 * len(jobs)), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    styles = {
        True: {"label": "real data", "color": "#0b5fa5", "zorder": 3},
        False: {"label": "synthetic", "facecolor": "none", "edgecolor": "#666666", "zorder": 2},
    }
    for panel, column in zip(panels, RATIOS, strict=True):
        for real, style in styles.items():
            points = [
                (ratio_in(row, column), line + (-0.14 if real else 0.14))
                for line, pairs in enumerate(jobs.values())
                for workload, row in pairs
                if workload.real == real and row[column]
            ]
            panel.scatter([x for x, _ in points], [y for _, y in points], s=30, **style)
        panel.set_xscale("log")
        panel.set_title(column + " peer" * (column == OVER_FASTEST))
        panel.set_xlabel("the peer's time over fastmix's; left of 1x, fastmix loses")
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
    left, right = min(panels[0].get_xlim()[0], 0.5), panels[0].get_xlim()[1]
    ticks = [tick for tick in (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300) if left <= tick <= right]
    for panel in panels:
        panel.axvspan(left, 1, color="#fbeae5", zorder=0)
        panel.axvline(1, color="#b3402a", linewidth=1)
        panel.set_xticks(ticks, [times(tick) for tick in ticks])
        panel.minorticks_off()
    panels[0].set(xlim=(left, right), ylim=(len(jobs) - 0.5, -0.5))
    panels[0].set_yticks(range(len(jobs)), list(jobs))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
