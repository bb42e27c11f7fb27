PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-lowest lint docs benchmark peers

setup: .venv/.installed

demo: setup
	$(BIN)/quenc-tn simulate sequential:300x5 --shots 1000

# The tests start hundreds of processes. Where Python may not write bytecode, each would parse the whole package.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q quenc_tn contraction
	$(BIN)/quenc-tn compile
	$(BIN)/pytest -q -n 2

# The lowest release of each direct dependency. The tests that need a tool of the extra dev are skipped there.
test-lowest: .venv/.installed-dev
	$(BIN)/python -m venv --clear .venv/lowest
	grep -oE '[a-z][a-z0-9_-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv/lowest/floors.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/floors.txt -e '.[test,ibm,dask,cplex,scip]'
	QUENC_TN_KERNELS=off $(BIN)/python -m tests.saving .venv/lowest/saved
	.venv/lowest/bin/quenc-tn compile
	QUENC_TN_SAVED=.venv/lowest/saved .venv/lowest/bin/python -m pytest -q -n 2

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed/quenc_tn && ln -sfn ../../../contraction .venv/typed/quenc_tn/contraction
	$(BIN)/mypy

# -W makes every warning fail the build, and a broken link is a warning.
docs: .venv/.installed-dev
	rm -rf build/site
	$(BIN)/python -m sphinx -q -W -E -c docs/sphinx -d build/doctrees . build/site

benchmark: .venv/.installed-dev
	$(BIN)/python -m experiments.benchmarks

# Each has its own environment, since qmatchatea needs Qiskit 1.
peers: | $(BIN)/python
	for pin in qoro-maestro==0.3.8 qmatchatea==1.5.10 monoprop==0.9.2 pauli-prop==0.2.1; do \
		$(BIN)/python -m venv .venv/peers/$${pin%==*} && .venv/peers/$${pin%==*}/bin/pip install -q $$pin qiskit; \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@ .venv/.installed
