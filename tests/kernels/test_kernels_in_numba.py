"""`fastmix.kernels` from the user's own Numba code."""

import copy

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

import fastmix as fm
from examples.many_small_fits import fit_in_place, starts_for
from fastmix import kernels

from ..support import assert_same, blobs, copy_package, read_data, run_python
from .steps import OUTPUTS, arguments_for

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]


def from_numba(function):
    return numba.njit(lambda *arguments: function(*arguments))


@pytest.mark.parametrize("name", kernels.__all__)
def test_each_gives_the_bits_that_python_gets(name, dtype, rng):
    """With float32 go the other forms: weights, and diagonals. The rows outgrow the first room."""
    function, is_other = getattr(kernels, name), dtype == np.float32
    X = blobs(1700, 37, 5, dtype)[0]
    arguments = arguments_for(name, X, 21, rng, rng.random(len(X)) if is_other else None, diagonal=is_other)
    own = copy.deepcopy(arguments)
    with fm.config(backend="numba"):
        expected = function(**arguments)
    compiled = from_numba(function)
    assert compiled(*own.values()) == expected
    assert_same([own[key] for key in OUTPUTS[name]], [arguments[key] for key in OUTPUTS[name]])
    with pytest.raises(ValueError, match="must"):
        compiled(*(own | {OUTPUTS[name][0]: own[OUTPUTS[name][0]][:1]}).values())


@pytest.mark.parametrize("name", kernels.__all__)
@pytest.mark.parametrize(
    "flags", [{"fastmath": True}, {"parallel": True, "error_model": "numpy", "boundscheck": True}], ids=str
)
@pytest.mark.filterwarnings("ignore::numba.NumbaPerformanceWarning")
def test_the_callers_flags_never_reach_a_kernel(name, flags, rng):
    function = getattr(kernels, name)
    arguments = arguments_for(name, blobs(300, 5, 5)[0], 7, rng)
    own = copy.deepcopy(arguments)
    with fm.config(backend="numba"):
        expected = function(**arguments)
    compiled = numba.njit(**flags)(lambda *given: function(*given))
    assert compiled(*own.values()) == expected
    assert_same([own[key] for key in OUTPUTS[name]], [arguments[key] for key in OUTPUTS[name]])
    if (first := next(iter(own.values()))).dtype.kind == "f":
        first.flat[0] = np.nan
        with pytest.raises(ValueError, match=r"finite|NaN|positive"):
            compiled(*own.values())


def test_wrong_types_are_refused_as_the_caller_compiles(rng):
    sound, compiled = (
        arguments_for("nearest_center", np.ones((6, 2)), 2, rng),
        from_numba(kernels.nearest_center),
    )
    frozen = np.zeros(6)
    frozen.flags.writeable = False
    for key, value in [
        ("X", np.ones((6, 2), order="F")),
        ("X", np.ones((6, 4))[:, ::2]),
        ("X", np.ones((6, 2), int)),
        ("centers", np.ones((2, 2), "f4")),
        ("centers", np.ones(2)),
        ("labels", np.ones(6, np.int64)),
        ("labels", None),
        ("squared", frozen),
    ]:
        with pytest.raises(TypingError, match=f"{key} of nearest_center must be a contiguous"):
            compiled(*(sound | {key: value}).values())


def test_keywords_and_weights_that_are_known_only_when_it_runs():
    @numba.njit
    def potential(X, is_weighted):
        weights = np.full(len(X), 2.0) if is_weighted else None
        return fm.kernels.plusplus_update(X, X[0], sample_weight=weights, closest=np.full(len(X), np.inf))

    assert [potential(np.array([[0.0], [3.0]]), flag) for flag in (False, True)] == [9, 18]


@pytest.mark.parametrize("rows", ["blobs", "faithful"])
def test_the_examples_loop_equals_gmm(rows):
    X = blobs(500, 3, 2)[0] if rows == "blobs" else read_data("faithful.csv")[:, -2:].copy()
    parameters = [part[0] for part in starts_for(X[None])]
    fit = fm.gmm(X, 2, init=fm.GaussianModel(*parameters), max_iter=8, tol=0, reg_covar=1e-6)
    assert fit_in_place.py_func(X, *copy.deepcopy(parameters), 8, 0.0, 1e-6) == pytest.approx(
        fit.log_likelihood
    )
    assert numba.njit(fit_in_place.py_func)(X, *parameters, 8, 0.0, 1e-6) == pytest.approx(
        fit.log_likelihood, rel=1e-12
    )
    assert_same(parameters, [fit.model.weights, fit.model.means, fit.model.covariances], rtol=1e-10)


def test_the_example_fits_groups_in_parallel_and_marks_one_that_is_refused(tmp_path):
    code = """
        import numpy as np
        from examples.many_small_fits import fit_groups, fit_in_place, main, starts_for

        main()
        groups = np.random.default_rng(0).normal(size=(50, 40, 2))
        starts = starts_for(groups)
        alone = [fit_in_place(*each, 9, 0.0, 1e-6) for each in zip(groups, *starts_for(groups))]
        groups[7, 3, 1] = alone[7] = np.nan
        print(np.array_equal(fit_groups(groups, *starts, 9, 0.0, 1e-6), alone, equal_nan=True))
    """
    one, many, agree = run_python(code, NUMBA_CACHE_DIR=tmp_path, NUMBA_NUM_THREADS=2).splitlines()
    first, second = (word for word in one.split() if word.startswith("-"))
    assert first == second and many.endswith("10,000 groups: 0.30") and agree == "True"


def test_a_caller_of_a_vendored_copy_is_cached_under_prange(tmp_path):
    copy_package(tmp_path / "host" / "clustering")
    (tmp_path / "caller.py").write_text("""
from host.clustering.kernels import nearest_center  # Before Numba is imported.
import numba, numpy as np

@numba.njit(cache=True, parallel=True)
def inertias(X, starts):
    found = np.empty(len(starts))
    for s in numba.prange(len(starts)):
        found[s] = nearest_center(X, starts[s], np.empty(len(X), np.int32), np.empty(len(X)))
    return found
""")
    code = """
        import warnings, numpy as np
        warnings.filterwarnings("error", "Cannot cache")
        from caller import inertias
        found = inertias(np.arange(4.0)[:, None], np.arange(6.0).reshape(3, 2, 1))
        print(found.tolist(), sum(inertias.stats.cache_hits.values()))
    """
    shown = [run_python(code, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache") for _ in range(2)]
    assert shown == ["[5.0, 5.0, 30.0] 0", "[5.0, 5.0, 30.0] 1"]
