PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint tpu-check gpu-check

demo: $(VENV)/.installed
	$(BIN)/jaxtsad demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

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
