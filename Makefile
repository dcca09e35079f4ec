# Each target sets up what it needs in .venv, given only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test platforms check lint docs bytecode

demo: .venv/.installed
	$(BIN)/opspread run --sites 6 --disorder 2 --seed 1 --times 1,2,4 --shots 20000 --out demo --overwrite

test: bytecode
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Round trips through pytket, Cirq and Braket. Their pins conflict with Dask's, so they get an environment of their own.
platforms: .venv/platforms/.installed
	OPSPREAD_REQUIRE_PLATFORMS=1 .venv/platforms/bin/pytest tests/platforms

check: lint bytecode
	$(BIN)/pytest -m quick --numprocesses auto --maxprocesses 4 --dist worksteal

# The manual, as a site that needs no network and no server: open site/index.html.
docs: .venv/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# The middle packages are reached through symlinks. Without them mypy passes, having skipped those files.
lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@files=$$(find opspread circuits shadows reference -name '*.py' | wc -l | tr -d ' '); \
	report=$$($(BIN)/mypy -p opspread); echo "$$report"; \
	echo "$$report" | grep -q "no issues found in $$files source files" || { echo "mypy must pass $$files files"; exit 1; }
	$(BIN)/lint-imports

# Where Python is told to write no bytecode, every process that a test starts would compile the source again.
bytecode: .venv/.installed-dev
	$(BIN)/python -m compileall -q opspread circuits shadows reference

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/platforms/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/platforms
	.venv/platforms/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[platforms]"
	touch $@

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[docs]"
	touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/.installed .venv/.installed-docs
