# Each target makes its own virtual environment; Python 3.11 or later is all that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MINIMUM_VENV ?= $(VENV)-minimum
JOBS ?= auto
# The public data that the benchmarks read; docs/figures/index.md says where they come from.
DATA ?= ../shared/data

.PHONY: demo test test-minimum lint docs benchmarks clean

demo: $(VENV)/has-package
	$(BIN)/tangentia demo

test: $(VENV)/has-test
	$(BIN)/pytest -n $(JOBS)

# The suite against the oldest version that pyproject.toml allows of each dependency.
test-minimum: $(MINIMUM_VENV)/has-minimum
	$(MINIMUM_VENV)/bin/pytest -n $(JOBS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-dev
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/has-test
	$(BIN)/python benchmarks/speed.py $(DATA)

clean:
	rm -rf $(VENV) $(MINIMUM_VENV) site

$(BIN)/python $(MINIMUM_VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tangentia needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/has-package

$(VENV)/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $(VENV)/has-test $(VENV)/has-package $@

$(MINIMUM_VENV)/has-minimum: pyproject.toml | $(MINIMUM_VENV)/bin/python
	$(MINIMUM_VENV)/bin/python .ci/minimum_versions.py > $(MINIMUM_VENV)/minimum.txt
	$(MINIMUM_VENV)/bin/python -m pip install --quiet --constraint $(MINIMUM_VENV)/minimum.txt --editable '.[test]'
	touch $@
