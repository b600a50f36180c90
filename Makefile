# Each target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: paper test lint course test-lowest test-browser test-frameworks notebooks benchmarks

paper: $(VENV)/with-nothing
	$(BIN)/hdsym paper

test: $(VENV)/with-test
	$(BIN)/python -m pytest -q -n auto

# In an environment of its own, with each dependency at the bound that pyproject.toml gives.
# Each notebook runs only once here, with its solutions.
test-lowest:
	$(PYTHON) -m venv $(VENV)/lowest
	$(VENV)/lowest/bin/python -m pip install -q -e ".[test]" $$($(PYTHON) tools/lowest.py)
	$(VENV)/lowest/bin/python -m pytest -q -n auto -k "not without_answers and not test_homework"

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict hdsym

course: $(VENV)/with-notebooks
	$(BIN)/hdsym course course
	$(BIN)/jupyter lab course

# Needs Chromium on the PATH, or its path in CHROMIUM.
test-browser: $(VENV)/with-browser
	$(BIN)/python -m pytest -q -m browser

test-frameworks: $(VENV)/with-test $(VENV)/with-frameworks
	$(BIN)/python -m pytest -q -m frameworks

notebooks: $(VENV)/with-test
	$(BIN)/python tools/refresh_outputs.py

benchmarks: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-nothing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# The releases that the readers of their graphs are tested with.
$(VENV)/with-frameworks: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[jax,torch]" jax==0.10.2 torch==2.13.0
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
