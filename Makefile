PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2
OF_THE_DEFAULT := tests/scoring/test_scorer.py tests/methods/onestep tests/events/test_situations.py

.PHONY: demo test test-slow test-optimised test-newest docs lint tpu-check gpu-check

demo: $(VENV)/.installed
	$(BIN)/jaxtsad demo

test: $(VENV)/.installed-dev
	$(PYTEST)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

# The other tests switch XLA's optimiser off, to compile sooner.
test-optimised: $(VENV)/.installed-dev
	XLA_FLAGS= $(PYTEST) $(OF_THE_DEFAULT)

test-newest:
	bash .ci/newest-jax $(OF_THE_DEFAULT) tests/compatibility/test_fixtures.py tests/kernels/test_sequential.py

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

tpu-check:
	PYTHON=$(PYTHON) bash .ci/compile-for tpu

gpu-check:
	PYTHON=$(PYTHON) bash .ci/compile-for gpu

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
