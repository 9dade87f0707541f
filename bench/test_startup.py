"""The time to a first result in a new process."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import fastmix as fm

from .harness.workload import blobs, iris

GMM = "import numpy, fastmix; fastmix.gmm(numpy.load('blobs.npy'), 10, rng=0)"
PEER = (
    "import numpy, sklearn.mixture as m; m.GaussianMixture(10, random_state=0).fit(numpy.load('blobs.npy'))"
)


class Startup(NamedTuple):
    """Only the `statement` is timed. The cache is empty unless it is `warm`."""

    statement: str
    budget: str
    setup: str = ""
    warm: bool = False
    backend: str = "auto"
    rounds: int = 2


STARTUPS = {
    "`import fastmix`, beyond NumPy": Startup("import fastmix", "0.05 s", setup="import numpy", rounds=6),
    "Empty cache: import NumPy and fastmix, fit iris": Startup(
        "import numpy, fastmix; fastmix.gmm(numpy.load('iris.npy'), 3)", "0.5 s", rounds=6
    ),
    "Empty cache: import, and `gmm` of blobs(200,000, 8, 10)": Startup(GMM, "scikit-learn's"),
    "The same on Numba alone, as with no Cython build": Startup(GMM, "7 s", backend="numba"),
    "The same on Cython alone": Startup(GMM, "", backend="cython"),
    "The same with a warm cache": Startup(GMM, "", warm=True, rounds=4),
    "The same by scikit-learn": Startup(PEER, ""),
}


@pytest.mark.parametrize("name", STARTUPS)
def test_startup(benchmark, record, tmp_path, name):
    statement, budget, setup, warm, backend, rounds = STARTUPS[name]
    np.save(tmp_path / "iris.npy", iris())
    np.save(tmp_path / "blobs.npy", blobs(200_000, 8, 10))
    code = (
        f"import time\n{setup}\nstart = time.perf_counter()\n{statement}\nprint(time.perf_counter() - start)"
    )
    times = []

    def start():
        # Bytecode is cached, as it is in any install.
        cache = {
            "FASTMIX_CACHE_DIR": str(tmp_path / ("warm" if warm else str(len(times)))),
            "FASTMIX_BACKEND": backend,
            "PYTHONDONTWRITEBYTECODE": "",
        }
        env = os.environ | cache | {"PYTHONPATH": os.path.dirname(fm.__path__[0])}
        times.append(float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)))

    benchmark.pedantic(start, rounds=rounds)
    record("startup", **{"New process": name, "Time": f"{min(times):.3g} s", "Budget": budget})
