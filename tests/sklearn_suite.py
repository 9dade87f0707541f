"""Run scikit-learn's installed tests with fastmix's estimators in place of its own: `make test-sklearn`.

A test counts if it makes one of the swapped estimators. The others test scikit-learn's private functions
or other classes, and would pass whatever fastmix did. Arguments go to pytest.
"""

import collections
import functools
import sys
from pathlib import Path

import pytest
import sklearn
from sklearn import cluster, mixture, neighbors

from fastmix import estimators

# The files of each group, and the share of its tests that must pass.
GROUPS = {
    "k-means, DBSCAN, HDBSCAN and mixtures": (
        "cluster/tests/test_k_means.py cluster/tests/test_bisect_k_means.py cluster/tests/test_dbscan.py "
        "cluster/tests/test_hdbscan.py mixture/tests/test_gaussian_mixture.py "
        "mixture/tests/test_bayesian_mixture.py mixture/tests/test_mixture.py",
        0.9,
    ),
    "linkage, OPTICS, mean shift and spectral clustering": (
        "cluster/tests/test_hierarchical.py cluster/tests/test_optics.py cluster/tests/test_mean_shift.py "
        "cluster/tests/test_spectral.py",
        0.9,
    ),
    "neighbours": ("neighbors/tests/test_neighbors.py", 0.0),
}


class Swap:
    """A pytest plugin that puts our classes in scikit-learn's modules, and tallies their tests."""

    def __init__(self):
        self.outcomes = collections.defaultdict(collections.Counter)
        self._was_used = False
        for name in estimators.__all__:
            for module in (cluster, mixture, neighbors):
                if hasattr(module, name):
                    setattr(module, name, self._watched(getattr(estimators, name)))

    def _watched(self, estimator):
        def watch(method):
            @functools.wraps(method)
            def watched(*args, **kwargs):
                self._was_used = True
                return method(*args, **kwargs)

            return watched

        # Some tests are given an instance that was made as they were collected.
        estimator.__init__, estimator.fit = watch(estimator.__init__), watch(estimator.fit)
        return estimator

    def pytest_runtest_setup(self):
        self._was_used = False

    def pytest_runtest_logreport(self, report):
        if report.failed or (self._was_used and report.when == "call" and report.passed):
            self.outcomes[Path(report.location[0]).name][report.outcome] += 1

    def passed_and_run(self, files):
        outcomes = sum((self.outcomes[Path(file).name] for file in files), collections.Counter())
        return outcomes["passed"], outcomes.total()


def main(arguments):
    swap, root = Swap(), Path(sklearn.__file__).parent
    paths = [str(root / file) for files, _ in GROUPS.values() for file in files.split()]
    options = ["-q", "--tb=no", "-p", "no:cacheprovider", "-p", "no:benchmark", "--disable-warnings"]
    status = pytest.main([*paths, f"--rootdir={root}", "-c", "/dev/null", *options, *arguments], [swap])
    is_enough = status in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
    print(f"\nOf the tests of scikit-learn {sklearn.__version__} that use fastmix's classes, these pass:")
    for group, (files, least_share) in GROUPS.items():
        passed, run = swap.passed_and_run(files.split())
        print(f"{group}: {passed} of {run} ({passed / max(run, 1):.1%})")
        for file in files.split():
            print("    {}: {} of {}".format(file, *swap.passed_and_run([file])))
        is_enough &= passed >= least_share * run
    return 0 if is_enough else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
