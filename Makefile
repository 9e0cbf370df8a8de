PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo lint test test-full test-lowest bench

demo: $(VENV)/.base
	$(BIN)/stopline run demo

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -n 2 --dist loadgroup -m "not full"

test-full: lint
	$(BIN)/pytest -n 2 --dist loadgroup

test-lowest: | $(BIN)/python
	$(BIN)/python -m venv $(VENV)/lowest
	sed -n '/^dependencies/,/^]/s/.*"\([a-z-]*\)[^>]*>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(VENV)/lowest/pins.txt
	$(VENV)/lowest/bin/pip install --quiet --constraint $(VENV)/lowest/pins.txt --editable '.[test]'
	$(VENV)/lowest/bin/pytest -n 2 --dist loadgroup -m "not full" tests/runner tests/tasks tests/cluster/test_engines.py \
		tests/cluster/test_local_ray.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Stopline needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*,simopt]'
	touch $@
