PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-fast lint validate validate-quick validate-classic docs site

demo: $(VENV)/has-data
	$(BIN)/python -m validation.demo map demo/j2.fits
	$(BIN)/cefit demo/j2.fits --ncomp auto --plotfile demo/j2.png --exportfiles demo/j2.ecsv
	$(BIN)/python -m validation.demo truth demo/j2.ecsv

test: $(VENV)/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal

test-fast: $(VENV)/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal tests/core tests/measure

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/has-data $(VENV)/has-bdsf
	$(BIN)/python -m validation $(ONLY)

validate-quick: $(VENV)/has-data
	$(BIN)/python -m validation --quick $(ONLY)

validate-classic: $(VENV)/has-data $(VENV)/has-fast
	$(BIN)/python -m validation classic_j2

docs: $(VENV)/has-data
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/pages.py $(ONLY)

site: $(VENV)/has-site
	$(BIN)/sphinx-build -q -E -W --keep-going -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
