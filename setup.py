"""Build the Cython backend, where there is a C compiler. All else is in pyproject.toml."""

import runpy

from setuptools import setup

build = runpy.run_path("fastmix/_build.py")["cython_fallback"]("fastmix")
is_stable_abi = any(module.py_limited_api for module in build.get("ext_modules", ()))
setup(**build, options={"bdist_wheel": {"py_limited_api": "cp311"}} if is_stable_abi else {})
