PYTHON ?= python3
VENV ?= .venv
RUN = $(VENV)/bin/python
# Quick for work in place. An install also builds for the baseline.
export FASTMIX_BUILD_FOR ?= host

# The peers' own thread pools would only fight the test processes for cores.
PYTEST = FASTMIX_NUM_THREADS=2 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(RUN) -m pytest -q -n auto --maxprocesses=8 --dist=loadfile -p no:benchmark
AVX2 = NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= FASTMIX_INSTRUCTION_SET=avx2
BASELINE = NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= FASTMIX_INSTRUCTION_SET=baseline
DOT_PRODUCTS = ARM_CPU=neoverse-n1 NUMBA_CPU_NAME=neoverse-n1 NUMBA_CPU_FEATURES=+neon,+dotprod
KERNEL_TESTS = $(addprefix tests/,plans mixture kmeans geometry neighbors medoids density hierarchy scores spectral analysis \
	hardening/test_memory_safety.py hardening/test_few_rows.py hardening/test_options.py runtime/test_compact.py \
	kernels/test_kernels.py backends/test_auto.py)
# Emulation is slow, so this is a slice.
ARM_TESTS ?= tests/backends/test_primitives.py tests/backends/test_auto.py tests/kernels/test_kernels.py \
	tests/mixture/test_gmm.py tests/kmeans/test_lloyd.py tests/neighbors/test_neighbors.py \
	tests/medoids/test_medoids.py tests/density/test_dbscan.py
WINDOWS_TESTS ?= $(ARM_TESTS) tests/backends/test_platforms.py tests/hardening/test_hard_inputs.py tests/storage
SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all
BENCH = env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=2 \
	MKL_NUM_THREADS=2 PARLAY_NUM_THREADS=2 $(RUN)
BENCH_SUITE = $(BENCH) -m pytest -q --benchmark-columns=min,median,rounds --benchmark-sort=name

.PHONY: demo test test-quick lint test-primitives test-packaging test-checked test-widths test-sanitizers test-arm \
	test-windows test-sklearn docs compile bench bench-quick bench-list bench-data peers

demo: compile
	$(RUN) examples/demo.py

test: $(VENV)/installed compile
	$(PYTEST)

# On the Cython build alone, which has nothing to compile.
test-quick: $(VENV)/installed compile
	FASTMIX_REQUIRE_CYTHON=1 $(PYTEST) --backends=cython -m "not slow and not packaging"

lint: $(VENV)/installed
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# `make test` has them for each of Cython's builds, and for Numba at this CPU's width.
test-primitives: $(VENV)/installed
	if grep -qs avx2 /proc/cpuinfo; then $(AVX2) $(PYTEST) -k numba tests/backends/test_primitives.py; fi
	$(BASELINE) $(PYTEST) -k numba tests/backends/test_primitives.py

test-packaging: $(VENV)/installed compile
	env -u FASTMIX_BUILD_FOR $(RUN) -m pytest -q -m packaging

test-checked: $(VENV)/installed compile
	FASTMIX_BOUNDS_CHECK=1 $(PYTEST) --backends=numba $(KERNEL_TESTS)

test-widths: export FASTMIX_CYTHON_DIR = $(CURDIR)/build/widths/fastmix/_backends/compiled
test-widths: export FASTMIX_REQUIRE_CYTHON = 1
test-widths: $(VENV)/installed
	FASTMIX_BUILD_FOR=avx2,baseline $(RUN) setup.py -q build_ext -b build/widths -t build/widths
	$(AVX2) $(PYTEST) $(KERNEL_TESTS)
	$(BASELINE) $(PYTEST) $(KERNEL_TESTS)

test-sanitizers: export FASTMIX_CYTHON_DIR = $(CURDIR)/build/sanitized/fastmix/_backends/compiled
test-sanitizers: export FASTMIX_REQUIRE_CYTHON = 1
test-sanitizers: $(VENV)/installed
	FASTMIX_CFLAGS="-O1 -g1 -fno-wrapv $(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
		$(RUN) setup.py -q build_ext -b build/sanitized -t build/sanitized
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		$(PYTEST) --capture=sys --backends=cython $(KERNEL_TESTS)

test-arm: $(VENV)/for-demo
	HOST_PYTHON=$(RUN) tests/arm.sh $(ARM_TESTS)
	HOST_PYTHON=$(RUN) $(DOT_PRODUCTS) tests/arm.sh tests/backends/test_primitives.py tests/geometry/test_screen.py \
		-k "bytes or bounds or any_codes and f32 and plain"

test-windows: $(VENV)/installed compile
	HOST_PYTHON=$(RUN) tests/windows.sh $(WINDOWS_TESTS)

test-sklearn: $(VENV)/installed compile
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(RUN) -m tests.sklearn_suite

docs: $(VENV)/for-docs compile
	$(RUN) -m sphinx -q -W --keep-going -b html -c docs/_site docs build/site
	@echo Open build/site/index.html

# ROWS picks rows by name or pattern. The rows that passed are published even if another fails.
bench: $(VENV)/installed compile
	mkdir -p build && rm -f build/bench.json build/bench-avx2.json
	$(BENCH_SUITE) bench --rows="$(ROWS)" --benchmark-json=build/bench.json; status=$$?; \
	if [ $$status -gt 1 ]; then exit $$status; fi; \
	if grep -qs avx512f /proc/cpuinfo; then $(AVX2) $(BENCH_SUITE) bench/test_speed.py --rows="$(ROWS)" \
		--contenders=numba -k "not dask" --benchmark-json=build/bench-avx2.json; fi; \
	$(RUN) -m bench.report build/bench.json $$(find build -maxdepth 1 -name bench-avx2.json -size +0) \
		&& exit $$status

bench-quick: $(VENV)/installed compile
	@$(BENCH) -m bench.quick $(if $(ROWS),"$(ROWS)") $(if $(DATA),--data "$(DATA)") $(if $(K),--k "$(K)")

bench-list: $(VENV)/installed
	@$(RUN) -m bench.quick --list "$(ROWS)"

bench-data: $(VENV)/installed
	FASTMIX_BUILD_FOR=none $(RUN) -m pip install -q -e ".[bench-data]"
	$(RUN) -m bench.datasets

peers: $(VENV)/installed
	FASTMIX_BUILD_FOR=none $(RUN) -m pip install -q -e ".[peers]"

# Nothing is built again unless a kernel has changed.
compile: $(VENV)/for-demo
	$(RUN) setup.py -q build_ext --inplace

$(VENV)/for-demo: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	FASTMIX_BUILD_FOR=none $(RUN) -m pip install -q -e ".[demo]"
	touch $@

$(VENV)/installed: $(VENV)/for-demo
	FASTMIX_BUILD_FOR=none $(RUN) -m pip install -q -e ".[test]"
	touch $@

$(VENV)/for-docs: $(VENV)/for-demo
	FASTMIX_BUILD_FOR=none $(RUN) -m pip install -q -e ".[docs]"
	touch $@
