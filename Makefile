PYTHON ?= python3
BIN := .venv/bin
FOLDERS := agents broker cli formats harness planning protocols schedule web

# Every command and test starts new processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint types clean

demo: .venv/.core
	$(BIN)/sooner demo

test: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.lint types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy cannot follow the folder-to-package mapping, so it reads the checkout through a link named `sooner`.
types: .venv/.lint
	mkdir -p .venv/types && ln -sfn "$(CURDIR)" .venv/types/sooner
	cd .venv/types && ../bin/mypy --config-file sooner/pyproject.toml --strict $(addprefix sooner/,$(FOLDERS))

clean:
	rm -rf .venv build *.egg-info sooner-demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sooner needs Python 3.11 or later: set PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -e '.[test]'
	@touch $@ .venv/.core

.venv/.lint: .venv/.test
	$(BIN)/pip install -q --disable-pip-version-check -e '.[test,lint]'
	@touch $@
