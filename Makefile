# Each target sets up .venv by itself. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint test-system

demo: .venv/run.stamp
	$(BIN)/trueheat demo $(ARGS)

test: .venv/test.stamp
	$(BIN)/python -m pytest -q -n 2 $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs the programs that .ci/run installs.
test-system: .venv/system.stamp
	$(BIN)/python -m pytest -q -m system -n 2 --dist loadfile $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trueheat needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute or two."
	$(INSTALL) -e .
	@touch $@

.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the $* tools into .venv."
	$(INSTALL) -e '.[$*]'
	@touch $@
