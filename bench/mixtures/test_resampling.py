"""`bootstrap` and `likelihood_ratio_test` beside mclust's, which R times itself."""

import shutil
import subprocess

import numpy as np
import pytest

import fastmix as fm

from ..harness.measure import best_of
from ..tables import duration, times

# The rows in R, and their number of components.
SETS = {"faithful": ("faithful", 2), "diabetes": ("diabetes[, -1]", 3), "iris": ("iris[, -5]", 2)}
SCRIPT = """suppressMessages(library(mclust)); set.seed(1); X <- {rows}; k <- {k}
write.csv(X, commandArgs(TRUE)[1], row.names = FALSE); fit <- Mclust(X, k, "VVV", verbose = FALSE)
took <- min(replicate(3, system.time(answer <<- {call})[3])); cat(took, answer)"""
JOBS = {
    "bootstrap": 'mean(summary(MclustBootstrap(fit, 999, verbose = FALSE), "se")$pro)',
    "test": 'mclustBootstrapLRT(X, "VVV", 199, maxG = k, verbose = FALSE)$p.value',
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("name", SETS)
def test_resampling_beside_mclust(benchmark, record, name, job, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed; on Debian, install r-cran-mclust")
    (rows, k), script, path = SETS[name], tmp_path / "resample.R", tmp_path / "rows.csv"
    script.write_text(SCRIPT.format(rows=rows, k=k, call=JOBS[job]))
    done = subprocess.run(["Rscript", script, path], capture_output=True, text=True, check=True)
    took, *theirs = map(float, done.stdout.split())
    X = np.loadtxt(path, delimiter=",", skiprows=1)
    fit = fm.gmm(X, k, rng=0)

    def run():
        if job == "bootstrap":
            return [fm.bootstrap(fit, X, 999, rng=0).standard_errors.weights.mean()]
        return [fm.likelihood_ratio_test(X, each + 1, rng=0).p_value for each in range(len(theirs))]

    seconds, ours = best_of(benchmark, run), run()
    if job == "bootstrap":
        assert ours == pytest.approx(theirs, rel=0.15)
    else:
        # mclust may miss the better fit of k + 1, and then sees no gain.
        assert (np.less(ours, 0.01) >= np.less(theirs, 0.01)).all()
    answers = (", ".join(f"{value:.3f}" for value in each) for each in (ours, theirs))
    cells = {"fastmix": duration(seconds), "mclust": duration(took), "Ratio": times(took / seconds)}
    record("resampling", Job=f"{job} of {name}, k={k}", **cells, Answers=" against ".join(answers))
