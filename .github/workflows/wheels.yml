name: Wheels

on:
  pull_request:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  # What is built, and the tests that each wheel must pass, are in pyproject.toml.
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel>=3,<5"
      - run: python -m cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl

  windows-wheel:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
      - run: sudo apt-get update && sudo apt-get install -y clang lld gcc-mingw-w64-x86-64-win32
      - run: python -m pip install build "setuptools>=77" "Cython>=3.1"
      - run: .ci/windows-wheel
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-windows
          path: build/windows/wheel/*.whl

  windows-tests:
    needs: windows-wheel
    runs-on: windows-2025
    env:
      FASTMIX_REQUIRE_CYTHON: "1"
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          sparse-checkout: tests
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v4
        with:
          name: wheel-windows
      - run: python -m pip install *.whl pytest scikit-learn pandas
      - run: python -m pytest -q tests/kernels/test_kernels.py tests/backends/test_auto.py tests/mixture/test_gmm.py

  source:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: pipx run build --sdist
      - uses: actions/upload-artifact@v4
        with:
          name: source
          path: dist/*.tar.gz
