"""Check the scalar options that public functions share."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.random import Generator, RandomState

Random: TypeAlias = "Generator"  # Quoted, since importing numpy.random is slow.
Seed: TypeAlias = "int | np.integer[Any] | Generator | RandomState | None"


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not minimum <= value < 2**63:
        raise ValueError(f"{name} must be at least {minimum} and below 2**63, not {value}")
    return int(value)


def as_cluster_count(k: Any, n: int, name: str = "k") -> int:
    """`k` as an integer between 1 and `n`, the number of rows that have weight."""
    count = as_count(k, name)
    if count > n:
        raise ValueError(f"{name}={count} is more than the {n} usable rows of X")
    return count


def as_number(
    value: Any, name: str, minimum: float = 0.0, *, strict: bool = False, finite: bool = True
) -> float:
    """A real number that is at least `minimum`, or above it if `strict`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (number > minimum if strict else number >= minimum) or (finite and math.isinf(number)):
        bound = f"{'above' if strict else 'at least'} {minimum:g}"
        raise ValueError(f"{name} must be {'finite and ' if finite else ''}{bound}, not {value}")
    return number


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return str(value)


def as_cluster_names(labels: Sequence[Any], cluster_names: Any) -> list[str]:
    """The name of each label, from a list or a dict of them. By default it is the label."""
    if cluster_names is None:
        return list(map(str, labels))
    if isinstance(cluster_names, str):
        raise TypeError(f"cluster_names must be a list or a dict of names, not the string {cluster_names!r}")
    named = dict(cluster_names.items() if hasattr(cluster_names, "items") else enumerate(cluster_names))
    if unnamed := [label for label in labels if label not in named]:
        raise ValueError(f"cluster_names has no name for cluster {unnamed[0]!r}")
    return [str(named[label]) for label in labels]


def as_generator(rng: Any) -> Random:
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint32))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a seed of 0 or more, a Generator or a RandomState, not {rng!r}"
        ) from None
