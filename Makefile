PYTHON ?= python3
BIN := .venv/bin
SAMPLE := problems/firefighter/samples/woods.in

# The tests' packages are installed without bytecode. If none were kept, each process would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo site test test-slow test-all

demo: .venv/installed
	$(BIN)/jaxperm solve firefighter $(SAMPLE) --firefighters 2 --out .venv/demo.json
	$(BIN)/jaxperm check firefighter $(SAMPLE) .venv/demo.json --firefighters 2

test: .venv/installed-for-tests
	$(BIN)/pytest -q -n 2 --dist loadfile

# With the compiler's settings that users get.
test-slow: .venv/installed-for-tests
	JAX_DISABLE_MOST_OPTIMIZATIONS=0 $(BIN)/pytest -q -n 2 --dist loadfile -m slow

test-all: .venv/installed-for-tests
	JAX_DISABLE_MOST_OPTIMIZATIONS=0 $(BIN)/pytest -q -n 2 --dist loadfile -m ''

site: | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxperm needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dask,tune]'
	@touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[test]'
	@touch $@ .venv/installed
