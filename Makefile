PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find quenc_tn -name '*.py')

.PHONY: setup demo test lint benchmark

setup: .venv/.installed .venv/.kernels

demo: setup
	$(BIN)/quenc-tn simulate sequential:300x5 --shots 1000

test: .venv/.installed-dev .venv/.kernels
	$(BIN)/pytest -q -n 2

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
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
