"""The time to a first result in a new process."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fastmix as fm

from .workload import iris

LARGE = "X = np.random.default_rng(0).normal(size=(100_000, 4)); X[::2] += 9"
STARTUPS = {
    "`import fastmix`, beyond NumPy": ("import numpy", "import fastmix", False, 0.05),
    "Empty cache: import NumPy and fastmix, fit iris": (
        "",
        "import numpy, fastmix; fastmix.gmm(numpy.load('iris.npy'), 3)",
        False,
        0.5,
    ),
    "First large `gmm`, empty cache": (
        f"import numpy as np, fastmix; {LARGE}",
        "fastmix.gmm(X, 2)",
        False,
        10,
    ),
    "First large `gmm`, warm cache": (f"import numpy as np, fastmix; {LARGE}", "fastmix.gmm(X, 2)", True, 1),
}


@pytest.mark.parametrize("name", STARTUPS)
def test_startup(benchmark, record, tmp_path, name):
    setup, statement, warm, budget = STARTUPS[name]
    np.save(tmp_path / "iris.npy", iris())
    code = (
        f"import time\n{setup}\nstart = time.perf_counter()\n{statement}\nprint(time.perf_counter() - start)"
    )
    times = []

    def start():
        # Bytecode is cached, as it is in any install.
        cache = {
            "FASTMIX_CACHE_DIR": str(tmp_path / ("warm" if warm else str(len(times)))),
            "PYTHONDONTWRITEBYTECODE": "",
        }
        env = os.environ | cache | {"PYTHONPATH": os.path.dirname(fm.__path__[0])}
        times.append(float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)))

    benchmark.pedantic(start, rounds=2 if budget > 1 else 6)
    record("startup", **{"New process": name, "Time": f"{min(times):.3g} s", "Budget": f"{budget} s"})
