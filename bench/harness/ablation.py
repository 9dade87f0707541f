"""Race a row against itself, with one of fastmix's paths forbidden."""

from dataclasses import replace

from fastmix._plans.paths import switched

from .race import BACKENDS, race, repeat


def paths_taken(workload):
    """The names of those that fastmix takes for a row."""
    data = workload.data()
    with switched() as taken:
        workload.fastmix(*data)
    return sorted(path.value for path in taken)


def race_without(path, workload, backend=BACKENDS[0], pedantic=repeat):
    """The outcome, whose one peer is fastmix without the path; and whether the row takes that path at all."""
    taken = set()

    def forbidding(*paths):
        def run(*data):
            with switched(forbid=paths) as seen:
                answer = workload.fastmix(*data)
            taken.update(seen)
            return answer

        return run

    peers = {f"without {path.value}": forbidding(path)}
    outcome = race(
        replace(workload, fastmix=forbidding(), peers=peers, tries_forms=False), [backend, *peers], pedantic
    )
    return outcome, path in taken
