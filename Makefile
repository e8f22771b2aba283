PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example report test lint docs benchmark

example: $(VENV)/installed
	$(BIN)/python examples/main_job.py

report: $(VENV)/installed-report
	$(BIN)/sksurvrel demo build/demo --force

test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -rfEs --numprocesses auto

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From scratch, because the gallery would skip an example whose script has not changed.
docs: $(VENV)/installed-dev
	rm -rf build/docs docs/gallery docs/generated
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs

benchmark: $(VENV)/installed-report
	$(BIN)/python -m pip install --quiet comprisk
	$(BIN)/python benchmarks/run.py $(OPTIONS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-report: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[report]"
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed $(VENV)/installed-report
