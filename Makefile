PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find quenc_tn -name '*.py')

.PHONY: setup demo test test-lowest lint benchmark

setup: .venv/.installed .venv/.kernels

demo: setup
	$(BIN)/quenc-tn simulate sequential:300x5 --shots 1000

test: .venv/.installed-dev .venv/.kernels
	$(BIN)/pytest -q -n 2

# The lowest release of each direct dependency. The tests that need a tool of the extra dev are skipped there.
test-lowest: .venv/.installed-dev
	$(BIN)/python -m venv --clear .venv/lowest
	grep -oE '[a-z][a-z0-9_-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv/lowest/floors.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/floors.txt -e '.[test,ibm,dask,cplex,scip]'
	$(BIN)/python -m tests.saving .venv/lowest/saved
	QUENC_TN_SAVED=.venv/lowest/saved NUMBA_CACHE_DIR=.venv/lowest/kernels .venv/lowest/bin/python -m pytest -q -n 2

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed/quenc_tn && ln -sfn ../../../contraction .venv/typed/quenc_tn/contraction
	$(BIN)/mypy

benchmark: .venv/.installed-dev .venv/.kernels
	$(BIN)/python -m experiments.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@ .venv/.installed

# numba notices a change in a kernel's own file, but not in the files of the kernels it calls.
.venv/.kernels: $(shell grep -lE 'kernel$$|numba' $(SOURCES)) | $(BIN)/python
	find quenc_tn -name '*.nb[ic]' -delete
	touch $@
