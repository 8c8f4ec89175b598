PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

run: .venv/.test
	$(BIN)/distsamp run workflows/edgewise.toml

test: .venv/.test
	$(BIN)/pytest -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# .venv/.test and .venv/.dev mark that the extra of that name is installed.
.venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
