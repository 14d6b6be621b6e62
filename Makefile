PYTHON ?= python3
BIN := .venv/bin
PTW := $(BIN)/ptw
LOWEST := .venv-lowest
PAPERS := results/papers
# Each scenario runs with the command that its header gives.
EXACT := $(basename $(notdir $(shell grep -l '  ptw exact' configs/*.toml)))
SIMULATED := $(basename $(notdir $(shell grep -l '  ptw simulate' configs/*.toml)))
CHECKED := $(patsubst configs/%.expected.csv,%,$(wildcard configs/*.expected.csv))

# The install compiles nothing, so modules must be cached as they are imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test mypy pytest quick test-lowest results exact-results simulated-results picture bench install format

run: install
	$(PTW) simulate configs/starter.toml

# mypy uses one core, so it goes beside the tests.
test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j 2 mypy pytest

mypy: install
	$(BIN)/mypy

pytest: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The arithmetic against closed forms, SciPy and the twin: under a minute, once the kernels are compiled.
quick: install
	$(BIN)/ruff check .
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/numerics tests/outcomes tests/analyses tests/engines/test_twin_exact.py \
		tests/engines/test_twin_simulation.py tests/scenario/test_misleading_inputs.py

# To run only some: make test-lowest TESTS=tests/storage
test-lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels OPENBLAS_NUM_THREADS=1 \
		$(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

# The tables that git checks out are not ptw's to replace, so they are removed first.
# An exact run mostly uses one core, so those go beside the simulations.
results: install
	rm -f $(PAPERS)/*/table*.csv
	$(MAKE) --no-print-directory -j 2 exact-results simulated-results
	@printf '%s\n' $(CHECKED) | xargs -P 2 -I NAME $(PTW) check $(PAPERS)/NAME configs/NAME.expected.csv
	$(BIN)/python docs/papers_tables.py

exact-results:
	$(PTW) exact $(EXACT:%=configs/%.toml) --out $(PAPERS) -q >/dev/null

simulated-results:
	$(PTW) simulate $(patsubst %,configs/%.toml,$(filter-out starter,$(SIMULATED))) --out $(PAPERS) >/dev/null

picture: install
	rm -f $(PAPERS)/azt/table*.csv
	$(PTW) simulate configs/azt.toml --out $(PAPERS)/azt >/dev/null
	$(BIN)/python docs/readme_picture.py $(PAPERS)/azt
	$(PTW) exact configs/frontier.toml --frontier --out $(PAPERS)/frontier >/dev/null
	$(BIN)/python docs/readme_picture.py $(PAPERS)/frontier

# To run only some: make bench JOBS="designs urn"
bench: install
	$(BIN)/python benchmarks/run.py $(JOBS)

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[cluster,dev,formats]'
	touch $@

# Each name>=version of pyproject.toml becomes name==version.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -o '"[a-z][a-z0-9-]*>=[0-9.]*"' pyproject.toml | tr -d '"' | tr '>' '=' >$(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/lowest.txt --editable '.[cluster,dev,formats]'
	touch $@
