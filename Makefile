PYTHON ?= python3
BIN := .venv/bin
FOLDERS := agents broker cli formats harness links planning protocols runtime schedule web

# Every command and test starts new processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint types layout clean

demo: .venv/.core
	$(BIN)/sooner demo

test: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .venv/layout && ../bin/lint-imports --config ../../pyproject.toml

types: layout
	cd .venv/layout && ../bin/mypy --config-file ../../pyproject.toml --strict -p sooner

# mypy and import-linter cannot follow the folder-to-package mapping, so they read the installed layout, made of links.
layout: .venv/.lint
	rm -rf .venv/layout/sooner && mkdir -p .venv/layout/sooner
	ln -s $(addprefix ../../../,$(wildcard api/*.py) $(FOLDERS)) .venv/layout/sooner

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
