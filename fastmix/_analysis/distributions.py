"""The distributions that follow from a mixture: of some columns, given others, and of one column."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._mixture.chain.model import HMMModel
from .._mixture.composite.columns import places_of
from .._mixture.composite.mixed import MixedModel, mixed_model
from .._mixture.composite.noisy import NoisyModel
from .._mixture.gaussian.model import GaussianModel
from .._mixture.model import Model, as_model
from .._mixture.student.model import StudentModel
from .._runtime.buffers import Array
from .._runtime.frames import as_columns
from .._runtime.inputs import as_reals
from .._runtime.settings import job

# In deviations. No probability that float64 can hold lies further out.
_FARTHEST = 39.0
# Bisection ends when the ends meet, or are within this share of the narrowest deviation.
_RESOLUTION = 1e-15
_erfc = np.vectorize(math.erfc, [np.float64])


@job
def marginal(model: Any, columns: Any) -> Any:
    """Give the mixture of some of the columns, with the others integrated out.

    Parameters
    ----------
    model : mixture model or fit
        Of any family.
    columns : column or sequence of columns
        By name or by place, in the order that is wanted.

    Returns
    -------
    GaussianModel, or a model of the same family
        It has the same components and weights. Of the covariances that mclust names, only the layout is kept.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel([1], [[170, 70]], [[[100, 60], [60, 225]]], feature_names=["height", "mass"])
    >>> mass = fm.marginal(model, "mass")
    >>> mass.means.item(), mass.covariances.item()
    (70.0, 225.0)
    """
    model = _as_plain(model)
    if not (places := as_columns(columns, "columns", model.feature_names, model.n_features)):
        raise ValueError("columns must not be empty")
    return _in_columns(model, places)


@job
def conditional(model: Any, given: Mapping[Any, Any]) -> Any:
    """Give the mixture of the other columns, among the rows that have some given values.

    The weights become the responsibilities of those values, and each Gaussian is moved and narrowed by its
    regression on them. So ``weights @ means`` of the result is a prediction, and `quantile` gives its range.

    Parameters
    ----------
    model : mixture model or fit
        Of any family but a Student mixture, one with noise, or a hidden Markov model.
    given : dict
        A value for each of some columns, which go by name or by place.

    Returns
    -------
    GaussianModel, or a model of the same family
        Of the other columns, in their order.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.GaussianModel([1], [[170, 70]], [[[100, 60], [60, 225]]], feature_names=["height", "mass"])
    >>> mass = fm.conditional(model, {"height": 180})
    >>> round(mass.means.item(), 6), round(mass.covariances.item(), 6)
    (76.0, 189.0)
    """
    model = _as_plain(model)
    if isinstance(model, StudentModel | NoisyModel | HMMModel):
        raise TypeError(f"conditional does not take a {type(model).__name__}")
    if not hasattr(given, "items"):
        raise TypeError(f"given must be a dict of columns and their values, not {given!r}")
    values = dict(given.items())
    places = as_columns(values, "given", model.feature_names, model.n_features)
    if not (others := [j for j in range(model.n_features) if j not in places]):
        raise ValueError("given has every column, which leaves none to describe; see log_density")
    if not places:
        return model
    of_given, row = model._in_columns(places), np.array([list(values.values())], object)
    if gaps := [column for column, value in values.items() if value is None or value != value]:
        raise ValueError(f"given has no value for {gaps[0]!r}; leave that column out")
    cells = of_given._as_cells(row, "raise")[0]
    weights = of_given._responsibilities(row, "raise")[0]
    rest = _in_columns(model, others)
    if isinstance(model, GaussianModel):
        rest = _regressed(model, dict(zip(places, cells, strict=True)))
    elif isinstance(model, MixedModel) and model.gaussian and rest.gaussian:
        own = places_of(model.kinds, "gaussian")
        numbers = {own.index(j): cell for j, cell in zip(places, cells, strict=True) if j in own}
        rest = mixed_model(
            weights, rest.kinds, rest._parts | {"gaussian": _regressed(model.gaussian, numbers)}
        )
    return _named(rest._with_weights(weights), model, others)


@job
def cdf(model: Any, x: Any, *, column: str | int | None = None) -> Any:
    """Give the probability that a Gaussian mixture's column is at most x.

    Parameters
    ----------
    model : GaussianModel or MixedModel, or a fit
        The mixture.
    x : float or array_like
        The values, of any shape.
    column : str or int, optional
        By name or by place. It is needed if the model has several.

    Returns
    -------
    float or ndarray
        Of the shape of x.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.cdf(fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]), [0, 5]).round(3).tolist()
    [0.25, 0.5]
    """
    return _below(_of_one_column(model, column), _as_values(x, "x"))[()]


@job
def quantile(model: Any, p: Any, *, column: str | int | None = None) -> Any:
    """Give the value below which a Gaussian mixture's column lies with probability p: the inverse of `cdf`.

    Parameters
    ----------
    model : GaussianModel or MixedModel, or a fit
        The mixture.
    p : float or array_like
        Probabilities, of any shape. 0 and 1 give infinities.
    column : str or int, optional
        By name or by place. It is needed if the model has several.

    Returns
    -------
    float or ndarray
        Of the shape of p.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.quantile(fm.GaussianModel([0.5, 0.5], [2, 20], [1, 1]), [0.25, 0.75]).round(6).tolist()
    [2.0, 20.0]
    """
    gaussian, p = _of_one_column(model, column), _as_values(p, "p")
    if ((p < 0) | (p > 1)).any():
        raise ValueError(f"p must lie between 0 and 1, but has {p[(p < 0) | (p > 1)].flat[0]:g}")
    # An upper tail is solved as the lower one of the mirror image, where its digits are.
    signs, tails = np.where(p > 0.5, -1.0, 1.0), np.minimum(p, 1 - p)
    deviations = np.sqrt(gaussian._variances)
    reach = float(np.max(np.abs(gaussian.means) + _FARTHEST * deviations))
    low, high = np.full(p.shape, -reach), np.full(p.shape, reach)
    while (
        (low < (middle := (low + high) / 2)) & (middle < high) & (high - low > _RESOLUTION * deviations.min())
    ).any():
        is_short = _below(gaussian, middle, signs) < tails
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return (signs * np.where(tails > 0, high, -np.inf))[()]


def _as_plain(model: Any) -> Model:
    """A variational model counts as the Gaussians of its parameters."""
    if isinstance(model := as_model(model), GaussianModel):
        return model._as(model._structure)._named(model.feature_names)
    return model


def _in_columns(model: Model, places: list[int]) -> Any:
    return _named(model._in_columns(places), model, places)


def _named(part: Model, whole: Model, places: list[int]) -> Model:
    return part._frozen()._named(whole.feature_names and tuple(whole.feature_names[j] for j in places))


def _regressed(model: GaussianModel, given: dict[int, float]) -> GaussianModel:
    """The components in the other columns. With the given ones first, a Cholesky factor holds the answer."""
    others, m = [j for j in range(model.n_features) if j not in given], len(given)
    if model._structure.diagonal or not given:
        return model._in_columns(others)
    ordered, structure = model._in_columns([*given, *others]), model._structure.plain
    factors = np.linalg.cholesky(ordered._distinct)
    offsets = (np.array(list(given.values())) - ordered.means[:, :m])[:, :, None]
    shifts = factors[:, m:, :m] @ np.linalg.solve(factors[:, :m, :m], offsets)
    covariances = structure.packed(factors[:, m:, m:] @ factors[:, m:, m:].swapaxes(1, 2))
    return GaussianModel(model.weights, ordered.means[:, m:] + shifts[:, :, 0], covariances, structure.name)


def _of_one_column(model: Any, column: Any) -> GaussianModel:
    model = _as_plain(model)
    if column is None and model.n_features > 1:
        raise ValueError(f"the model has {model.n_features} columns; choose one with column=")
    one = model._in_columns(
        as_columns([0 if column is None else column], "column", model.feature_names, model.n_features)
    )
    if not isinstance(gaussian := getattr(one, "gaussian", one), GaussianModel):
        raise TypeError(
            f"the column must be a mixture of Gaussians alone, which it is not in this {type(model).__name__}"
        )
    return gaussian


def _as_values(values: Any, name: str) -> Array:
    if np.isnan(array := as_reals(values, name, np.float64).reshape(np.shape(values))).any():
        raise ValueError(f"{name} has NaN")
    return array


def _below(model: GaussianModel, x: Array, signs: Any = 1.0) -> Array:
    """Where a sign is -1, the model is mirrored about 0."""
    components = zip(model.weights, model.means[:, 0], np.sqrt(2 * model._variances[:, 0]), strict=True)
    with np.errstate(over="ignore", under="ignore"):
        total = sum(weight / 2 * _erfc((signs * mean - x) / width) for weight, mean, width in components)
    return np.asarray(np.minimum(total, 1))
