# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
OLDEST_PYTHON ?= python3.11
BIN := .venv/bin

# pip would compile every installed module, though few are used. Python compiles those at their
# first import instead, and must be allowed to keep the result.
INSTALL := install --quiet --no-compile -c constraints.txt
unexport PYTHONDONTWRITEBYTECODE

.PHONY: figures test mypy pytest test-newest test-oldest test-browser
.PHONY: lab tutorials handouts book book-quick benchmarks

figures: .venv/base.ready
	$(BIN)/pdmlib figures
	$(BIN)/pdmlib claims --into docs/reproduction.md

# mypy takes one core, so pytest starts beside it.
test: .venv/dev.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j2 mypy pytest

mypy: .venv/dev.ready
	$(BIN)/mypy

pytest: .venv/dev.ready
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-newest: .venv-newest/ready
	.venv-newest/bin/pytest -n 2 --dist loadfile

test-oldest: .venv-oldest/ready
	.venv-oldest/bin/pytest -n 2 --dist loadfile

test-browser: .venv/dev.ready .venv/browser.ready
	$(BIN)/pytest -s tests/browser/test_explorer_in_lab.py

# The settings in .jupyter keep the server on this machine, and show Markdown files as pages.
# Jupyter refuses root, which a container's user often is, unless it is told otherwise.
lab: .venv/lab.ready
	JUPYTER_CONFIG_PATH=.jupyter $(BIN)/jupyter lab --ServerApp.root_dir=. \
		$(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS) \
		--LabApp.default_url=/lab/tree/notebooks/tutorials/01_the_greedy_idea.ipynb

tutorials: .venv/base.ready
	$(BIN)/python book/tutorials.py

handouts: .venv/base.ready
	$(BIN)/python book/handouts.py build/handouts

book: .venv/book.ready
	$(BIN)/python book/build.py

book-quick: .venv/book.ready
	$(BIN)/python book/build.py --quick

benchmarks: .venv/dev.ready
	$(BIN)/python benchmarks/against_pymor.py
	$(BIN)/python benchmarks/parabolic_pymor.py
	$(BIN)/python benchmarks/heat_pymor.py
	$(BIN)/python benchmarks/against_pymor.py cube
	$(BIN)/python benchmarks/large.py
	$(BIN)/python benchmarks/against_release.py
	$(BIN)/python benchmarks/any_problem.py
	$(BIN)/python benchmarks/assembler.py
	$(BIN)/python benchmarks/assembler.py memory
	$(BIN)/python benchmarks/assembler.py large
	$(BIN)/python benchmarks/estimates.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/applications.py
	$(BIN)/python benchmarks/tolerance.py

# The pip that comes with Python 3.11 is much slower at finding the packages than today's.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pdmlib needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip $(INSTALL) --upgrade pip

.venv/%.ready: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip $(INSTALL) -e '.$(if $(filter base,$*),,[$*])'
	touch $@

.venv-newest/ready: pyproject.toml constraints.txt
	$(NEWEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip $(INSTALL) -e '.[dev]'
	touch $@

.venv-oldest/ready: pyproject.toml constraints.txt constraints-oldest.txt
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip $(INSTALL) -c constraints-oldest.txt -e '.[dev]'
	touch $@
