PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -rfEs --dist loadscope --no-loadscope-reorder

# The tests start many processes, and each would compile the project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test soak lint bench install generated constraints

demo: install
	$(BIN)/promptramp demo

check: lint
	$(PYTEST) --suite=check -n 2

test: lint
	@$(BIN)/python -m tests.api.web.chromium
	$(PYTEST) --suite=test -n 3

soak: install
	$(PYTEST) --suite=soak -n 2

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "promptramp needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt uv
	$(BIN)/uv pip install -q --python $(BIN)/python --compile-bytecode -c constraints.txt -e '.[server]' --group dev
	@touch $@

generated: install
	$(BIN)/python -m docs.reference
	$(BIN)/python -m formats.json_schemas schemas

# Names and versions alone: a lock file would also hold download addresses.
constraints:
	$(BIN)/uv pip compile -q pyproject.toml --extra server --group dev --universal --python-version 3.11 \
		--no-header --no-annotate -o constraints.txt
