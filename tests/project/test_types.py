"""What editors and type checkers see of the package."""

import re

import pytest

from ..support import run_python

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]

# An expression, and a pattern that the end of its type must match.
TYPES = {
    "fm.gmm(X, 2).model": "GaussianModel",
    "fm.select_gmm(X, [2]).model": "GaussianModel",
    "fm.select_gmm(X, [2]).best.model": "GaussianModel",
    "fm.bayesian_gmm(X, 2).model": "BayesianModel",
    "fm.student_mixture(X, 2).model": "StudentModel",
    "fm.bernoulli_mixture(X, 2).model": "BernoulliModel",
    "fm.categorical_mixture(X, 2).model": "CategoricalModel",
    "fm.poisson_mixture(X, 2).model": "PoissonModel",
    "fm.distributed.gmm(X, 2).model": "GaussianModel",
    "fm.kmeans(X, 2).summary()": "Summary",
    "fm.plot.dendrogram(X)": "Axes",
    "fm.estimators.KMeans()": "KMeans",
    "fm.kernels.nearest_center": r"\) -> .+",
}


def test_mypy_knows_the_models_and_the_fronts(tmp_path):
    pytest.importorskip("mypy")
    lines = ["import fastmix as fm", "X = [0.0]", *(f"reveal_type({each})" for each in TYPES), "fm.absent"]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    arguments = ["--follow-imports=silent", str(script)]
    report = run_python(f"import mypy.api; print(mypy.api.run({arguments!r})[0])")
    revealed = re.findall(r'Revealed type is "(.*)"', report)
    for found, expected in zip(revealed, TYPES.values(), strict=True):
        assert re.search(f"{expected}$", found)
    assert re.findall(r"error: (.*?)  \[", report) == ['Module has no attribute "absent"']


def test_dir_lists_the_fronts_without_importing_them():
    code = """
        import sys, fastmix as fm
        fronts = ["distributed", "estimators", "kernels", "plot"]
        print(set(fronts) <= set(dir(fm)), [name for name in fronts if f"fastmix.{name}" in sys.modules])
    """
    assert run_python(code) == "True []"


def test_help_works_without_the_optional_packages():
    code = """
        import pydoc, sys, fastmix as fm
        sys.modules.update(dask=None, sklearn=None, matplotlib=None)
        print("kmeans" in pydoc.render_doc(fm), "plot" in dir(fm))
    """
    assert run_python(code) == "True False"
