"""Turn outcomes into the cells of a table, and tables into Markdown or plain text and back."""

import math

from .harness.race import BACKENDS

# What most users would otherwise run.
STANDARD_PEERS = ("scikit-learn", "SciPy")
RATIOS = OVER_STANDARD, OVER_FASTEST = "Over scikit-learn or SciPy", "Over the fastest"


def duration(seconds):
    if seconds >= 0.9995:
        return f"{seconds:.3g} s"
    return f"{1e3 * seconds:.3g} ms" if seconds >= 0.9995e-3 else f"{1e6 * seconds:.3g} µs"


def times(ratio):
    """To two digits, which is more than a shared machine can tell."""
    return f"{float(f'{ratio:.2g}'):g}x"


def ours(outcome):
    """The timing of the backend that ratios are for."""
    return next(outcome.timings[name] for name in BACKENDS if name in outcome.timings)


def ranked_peers(outcome):
    """Their names, the fastest first."""
    peers = (name for name in outcome.timings if name not in BACKENDS)
    return sorted(peers, key=lambda name: outcome.timings[name].seconds)


def ratio_over(outcome, names):
    """The time of the first of these peers over fastmix's, or NaN if there is none."""
    return outcome.timings[names[0]].seconds / ours(outcome).seconds if names else math.nan


def _peer_cell(outcome, name):
    timing = outcome.timings[name]
    remarks = ", ".join(filter(None, [timing.form, timing.quality]))
    return f"{name} {duration(timing.seconds)}" + (f" ({remarks})" if remarks else "")


def _ratio_cells(outcome):
    peers = ranked_peers(outcome)
    standard = [name for name in peers if name in STANDARD_PEERS]
    return {
        OVER_STANDARD: times(ratio_over(outcome, standard)) if standard else "",
        OVER_FASTEST: times(ratio_over(outcome, peers)) if peers else "",
    }


def speed_row(workload, outcome, narrow=None):
    """`narrow` is the outcome of the same row with Numba held to AVX2."""
    peers = ranked_peers(outcome)
    cells = [_peer_cell(outcome, name) for name in peers]
    return {
        "Row": workload.name,
        "Work": workload.description,
        "Input": " x ".join(f"{size:,}" for size in outcome.shape),
        "fastmix": duration(ours(outcome).seconds),
        "Peers": "; ".join(cells) or "none",
        **_ratio_cells(outcome),
        **({"AVX2": f"{ours(narrow).seconds / ours(outcome).seconds:.2f}"} if narrow else {}),
    }


def ratio_in(row, column=OVER_FASTEST):
    """Of a `speed_row`."""
    return float(row[column].removesuffix("x"))


def answer_row(workload, outcome):
    peers = ranked_peers(outcome)
    peer = outcome.timings[peers[0]] if peers else None
    return {
        "Row": workload.name,
        "Measure": workload.check.measure,
        "fastmix": f"{ours(outcome).score:.7g}",
        "Fastest peer": f"{peer.score:.7g}" if peer else "",
        "Tolerance": workload.check.rule,
        "Extra MB": f"{ours(outcome).peak / 1e6:.0f}",
        "Peer's": f"{peer.peak / 1e6:.0f}" if peer else "",
    }


_TERMINAL_LINE = "{:<27} {:>9} {:>12} {:>8}  {:<8} {}"
TERMINAL_HEADER = _TERMINAL_LINE.format(
    "row", "fastmix", "over sklearn", "over all", "answer", "fastest peer"
)


def terminal_lines(outcome, every_peer=False):
    """The row's line, and one for each thing that the reader should know."""
    peers = ranked_peers(outcome)
    verdict = "DIFFERS" if outcome.disagreements else "agrees" if len(outcome.timings) > 1 else ""
    fastest = _peer_cell(outcome, peers[0]) if peers else ""
    yield _TERMINAL_LINE.format(
        outcome.row, duration(ours(outcome).seconds), *_ratio_cells(outcome).values(), verdict, fastest
    ).rstrip()
    if every_peer:
        for name, timing in outcome.timings.items():
            yield f"    {_peer_cell(outcome, name)}, answer {timing.score:.8g}"
    yield from (f"    {name} is absent: {reason}" for name, reason in outcome.absent.items())
    yield from (f"    {name} raised {reason}" for name, reason in outcome.failed.items())
    yield from (f"    {text}" for text in (*outcome.weak_kernels, *outcome.disagreements))


def ablation_cells(outcome):
    """Of a race against fastmix itself, without a path."""
    (without,) = (outcome.timings[name] for name in ranked_peers(outcome))
    return {
        "Row": outcome.row,
        "With": duration(ours(outcome).seconds),
        "Without": duration(without.seconds) + (f" ({without.quality})" if without.quality else ""),
        "Gain": f"{without.seconds / ours(outcome).seconds:.3g}x",
    }


_ABLATION_LINE = "{:<16} {:<27} {:>9} {:>9} {:>7}  {}"
ABLATION_HEADER = _ABLATION_LINE.format("path", "row", "with", "without", "gain", "").rstrip()


def ablation_lines(path, outcome, is_taken):
    if not outcome.failed:
        remark = "" if is_taken else "this row does not take the path"
        yield _ABLATION_LINE.format(path, *ablation_cells(outcome).values(), remark).rstrip()
    yield from (f"{outcome.row} {name} raised {reason}" for name, reason in outcome.failed.items())
    yield from (f"    {text}" for text in outcome.disagreements)


def to_markdown(rows):
    """Of dicts. A row from before a column was added has nothing there."""
    if not rows:
        return "None."
    columns = list(max(rows, key=len))
    lines = [columns, ["---"] * len(columns), *([row.get(column, "") for column in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def from_markdown(text):
    lines = [line for line in text.splitlines() if line.startswith("|")]
    cells = [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]
    return [dict(zip(cells[0], row, strict=True)) for row in cells[2:]]
