"""Sum the published speed tables up by job, as the README's table and as a chart."""

import math
import re
from collections import defaultdict

from .tables import times

# Smaller inputs time the cost of a call and not the algorithm.
FEWEST_VALUES = 10_000
RATIOS = ("Over scikit-learn or SciPy", "Over the fastest")


def rows_by_job(workloads, rows):
    """Every published row that has a peer and is large enough, with its workload."""
    published, jobs = {row["Row"]: row for row in rows}, defaultdict(list)
    for workload in workloads:
        if workload.job and (row := published.get(workload.name)) and row["Over the fastest"]:
            values = math.prod(int(size.replace(",", "")) for size in row["Input"].split(" x "))
            if values >= FEWEST_VALUES:
                jobs[workload.job].append((workload, row))
    return jobs


def _ratio(row, column):
    return float(row[column].removesuffix("x"))


def _range(rows, column):
    ratios = [_ratio(row, column) for row in rows if row[column]]
    return " to ".join(dict.fromkeys(map(times, (min(ratios), max(ratios))))) if ratios else "they have none"


def _fastest_peers(rows):
    """Each with the most by which its answer was worse, in the rows where it was the fastest."""
    shortfalls = defaultdict(list)
    for row in rows:
        first = row["Peers"].partition(";")[0]
        shortfalls[re.match(r"[^ ,]+", first)[0]] += re.findall(r"([\d.]+)(%? worse[^)]*)", first)

    def cell(name):
        worst = max(shortfalls[name], key=lambda found: float(found[0]), default=None)
        return f"{name} (up to {''.join(worst)})" if worst else name

    return ", ".join(map(cell, sorted(shortfalls, key=str.lower)))


def headline_table(jobs):
    table = []
    for job, pairs in jobs.items():
        rows = [row for _, row in pairs]
        ranges = {column: _range(rows, column) for column in RATIOS}
        table.append({"Job": job, **ranges, "Fastest peers": _fastest_peers(rows)})
    return table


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
                (_ratio(row, column), line + (-0.14 if real else 0.14))
                for line, pairs in enumerate(jobs.values())
                for workload, row in pairs
                if workload.real == real and row[column]
            ]
            panel.scatter([x for x, _ in points], [y for _, y in points], s=30, **style)
        panel.set_xscale("log")
        panel.set_title(column + " peer" * (column == RATIOS[1]))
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
