"""Build the Cython backend, where there is a C compiler. All else is in pyproject.toml."""

import runpy

from setuptools import setup

setup(**runpy.run_path("fastmix/_build.py")["cython_fallback"]("fastmix"))
