#!/usr/bin/env bash
# Run pytest with the given arguments on an emulated 64-bit ARM, with both backends. `make test-arm` calls it.
# It needs Debian or Ubuntu, and keeps all that it fetches and builds in build/arm.
set -euo pipefail
cd "$(dirname "$0")/.."
host_python=${HOST_PYTHON:-.venv/bin/python} arm=$PWD/build/arm compiler=aarch64-linux-gnu-gcc

for tool in apt-get qemu-aarch64 $compiler; do
    if ! command -v $tool >/dev/null; then
        echo "$tool is absent. On Debian or Ubuntu: apt-get install qemu-user gcc-aarch64-linux-gnu" >&2
        exit 1
    fi
done

# The distribution's ARM Python is unpacked, not installed, so the machine's own packages are untouched.
if [ ! -e "$arm/unpacked" ]; then
    mkdir -p "$arm"/apt/{lists,cache/archives}/partial && touch "$arm/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o Dir::Cache="$arm/apt/cache"
        -o Dir::State::Lists="$arm/apt/lists" -o Dir::State::status="$arm/apt/status" -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$arm"/apt/cache/archives/*.deb; do dpkg -x "$package" "$arm/root"; done
    [ -e "$arm/root/lib" ] || ln -s usr/lib "$arm/root/lib"
    touch "$arm/unpacked"
fi
python=$(readlink "$arm/root/usr/bin/python3")

if [ ! -e "$arm/installed" ]; then
    "$host_python" -m pip install -q --upgrade --target "$arm/packages" --only-binary=:all: \
        --python-version "${python#python}" --platform=manylinux{_2_28,_2_27,2014}_aarch64 \
        numpy numba tqdm scipy scikit-learn pandas pytest pytest-xdist setuptools Cython
    touch "$arm/installed"
fi

# With this as its own name, Python starts its subprocesses under the emulator too.
cat >"$arm/root/usr/bin/emulated" <<SCRIPT
#!/bin/sh
exec qemu-aarch64 -cpu ${ARM_CPU:-cortex-a72} -L "$arm/root" -0 "\$0" "$arm/root/usr/bin/$python" "\$@"
SCRIPT
chmod +x "$arm/root/usr/bin/emulated"

# The build runs natively, with a cross-compiler. Its modules suit any Python, by the stable ABI.
export CC=$compiler LDSHARED="$compiler -shared" FASTMIX_REQUIRE_CYTHON=1
export CFLAGS="-I$arm/root/usr/include/$python -idirafter $arm/root/usr/include"
_PYTHON_HOST_PLATFORM=linux-aarch64 FASTMIX_BUILD_FOR=baseline \
    "$host_python" setup.py -q build_ext -b "$arm/cython" -t "$arm/cython"

export PYTHONPATH=$arm/packages FASTMIX_CYTHON_DIR=$arm/cython/fastmix/_backends/compiled
export FASTMIX_CACHE_DIR=$arm/cache FASTMIX_NUM_THREADS=2 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
"$arm/root/usr/bin/emulated" -c "import fastmix; fastmix.show_config()"
exec "$arm/root/usr/bin/emulated" -m pytest -q -n auto --maxprocesses=8 --dist=loadfile "$@"
