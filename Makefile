PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/physics/test_drift.py tests/theory tests/policies/test_policies.py tests/test_extending.py tests/test_corner_cases.py \
	$(addprefix tests/simulation/test_,$(addsuffix .py,engines events stepping timing))

.PHONY: course demo quick test lint bench docs notebooks site

demo: .venv/.run
	$(BIN)/qcalsim run surfnet --out out/surfnet --force --check

course: .venv/.course
	$(BIN)/jupyter lab --ip=127.0.0.1 $(JUPYTER_FLAGS) notebooks

test: lint
	$(BIN)/pytest -q -n auto --dist worksteal

quick: .venv/.dev
	$(BIN)/pytest -q -n auto $(QUICK)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks

docs: .venv/.dev
	$(BIN)/python -m tools.reference

notebooks: .venv/.dev
	$(BIN)/python -m tools.notebooks

site: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@ .venv/.run

.venv/.course: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[course]"
	touch $@ .venv/.run
