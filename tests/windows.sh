#!/usr/bin/env bash
# Build the Windows wheel, and run pytest on it under Wine with the given arguments. `make test-windows` calls it.
# It keeps what it fetches and builds in build/windows.
set -euo pipefail
cd "$(dirname "$0")/.."
export HOST_PYTHON=${HOST_PYTHON:-.venv/bin/python}
windows=$PWD/build/windows

if ! command -v wine >/dev/null; then
    echo "wine is absent. On Debian or Ubuntu: apt-get install wine wine64" >&2
    exit 1
fi
.ci/windows-wheel

if [ ! -e "$windows/installed" ]; then
    "$HOST_PYTHON" -m pip install -q --upgrade --target "$windows/packages" --only-binary=:all: \
        --python-version 3.11 --platform win_amd64 \
        numpy numba tqdm scipy scikit-learn pandas pyarrow pytest pytest-xdist colorama tzdata
    touch "$windows/installed"
fi

# Only the tests are copied beside the wheel, so that the checkout cannot stand in for it.
rm -rf "$windows/run" && mkdir "$windows/run"
"$HOST_PYTHON" -m zipfile -e "$windows"/wheel/*.whl "$windows/run"
cp -r tests pyproject.toml "$windows/run"
"$HOST_PYTHON" -m tests.answers "$windows/answers.pickle"

# Wine's folder links its drive Z: to the root, and setuptools would follow that from within the checkout.
scratch=$(mktemp -d)
trap 'wineserver --wait; rm -rf "$scratch"' EXIT
# Microsoft's C runtime is used in place of Wine's, as on Windows.
export WINEPREFIX=$scratch/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml="
export WINEPATH="Z:$windows/python;Z:$windows/python/Library/bin" PYTHONPATH=Z:$windows/packages
export FASTMIX_TEST_ANSWERS=Z:$windows/answers.pickle FASTMIX_TEST_DATA=Z:${FASTMIX_TEST_DATA:-$PWD/../shared/data}
export FASTMIX_CACHE_DIR=Z:$windows/cache FASTMIX_REQUIRE_CYTHON=1 FASTMIX_NUM_THREADS=2
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
cd "$windows/run"

# Under Wine, Python's streams must be pipes.
python() { echo | wine "$windows/python/python.exe" "$@" 2>&1 | cat; }
python -c "import fastmix; fastmix.show_config()"
python -m pytest -q -n auto --maxprocesses=8 --dist=loadfile "$@"
