PYTHON ?= python3
BIN := .venv/bin
NODE_VENV ?= .venv-node
WORKERS ?= -n auto --maxprocesses 4 --dist worksteal
NPM := $(shell command -v npm)
PIP_INSTALL := pip install --quiet --disable-pip-version-check
# The tests read only lifelines' lung table, and lifelines' requirements would downgrade pandas.
LUNG_TABLE := --no-deps --no-compile lifelines==0.30.3

.PHONY: demo node docs test pytest test-torch test-lowest mutants lint lint-page page bench clean

demo: .venv/installed
	$(BIN)/hushmean average examples/meters.csv --graph examples/lines.csv --range 0 50 --live

# A real node alone. Python compiles the few modules that it uses when it first runs.
# Python 3.11 puts setuptools into every environment, and a node does not need those 9 MB.
node:
	$(PYTHON) -m venv "$(NODE_VENV)"
	"$(NODE_VENV)"/bin/$(PIP_INSTALL) --no-compile --requirement requirements-node.txt
	"$(NODE_VENV)"/bin/$(PIP_INSTALL) --no-deps .
	"$(NODE_VENV)"/bin/pip uninstall --quiet --quiet --yes setuptools
	@echo "installed $(NODE_VENV)/bin/hushmean"

# Writes the generated reference, and the output that the pages show below their commands.
docs: .venv/tested
	$(BIN)/python scripts/reference.py
	$(BIN)/python tests/pages.py

test: lint pytest

# The tests already fill the cores, so BLAS threads would only fight them.
# Bytecode is cached, so the nodes that the tests start do not compile the source again.
pytest: .venv/tested $(if $(NPM),web/node_modules/.package-lock.json)
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest $(WORKERS)

# PyTorch is large, so only this target installs it and runs its tests. Python compiles the modules
# that they use, once for all their processes.
test-torch: .venv/torch
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest tests/network/test_torch.py

test-lowest: .venv-lowest/installed
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= .venv-lowest/bin/pytest $(WORKERS)

mutants: .venv/tested
	$(BIN)/python scripts/mutants.py

lint: .venv/tested lint-page
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Only the page's source needs Node.js, since the built page is committed.
lint-page: $(if $(NPM),web/node_modules/.package-lock.json)
	$(if $(NPM),cd web && npm run lint,@echo "npm was not found: the page is not linted, and its tests skip.")

page: web/node_modules/.package-lock.json
	cd web && npm run build

web/node_modules/.package-lock.json: web/package-lock.json
	cd web && npm ci

# The peers pin versions of their own, so they get an environment of their own.
bench: .venv-bench/installed $(if $(NPM),web/node_modules/.package-lock.json)
	.venv-bench/bin/python -m benchmarks $(SUITES)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/$(PIP_INSTALL) --editable .
	touch $@

.venv/tested: .venv/installed Makefile
	$(BIN)/$(PIP_INSTALL) --editable ".[test]"
	$(BIN)/$(PIP_INSTALL) $(LUNG_TABLE)
	touch $@

.venv/torch: .venv/tested
	$(BIN)/$(PIP_INSTALL) --no-compile torch==2.13.0
	touch $@

.venv-lowest/installed: pyproject.toml scripts/floors.py Makefile
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) scripts/floors.py > .venv-lowest/floors.txt
	.venv-lowest/bin/$(PIP_INSTALL) --editable ".[test]" --constraint .venv-lowest/floors.txt
	.venv-lowest/bin/$(PIP_INSTALL) $(LUNG_TABLE)
	touch $@

.venv-bench/installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/$(PIP_INSTALL) --editable ".[mpi,relay]" \
		--requirement benchmarks/requirements.txt
	touch $@

clean:
	rm -rf .venv .venv-bench .venv-lowest web/node_modules web/build
