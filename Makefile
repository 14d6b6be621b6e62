PYTHON ?= python3
BIN := .venv/bin
PTW := $(BIN)/ptw
PAPERS := results/papers
# Each scenario runs with the command that its header gives.
EXACT := $(basename $(notdir $(shell grep -l '  ptw exact' configs/*.toml)))
SIMULATED := $(basename $(notdir $(shell grep -l '  ptw simulate' configs/*.toml)))

# The install compiles nothing, so modules must be cached as they are imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test results picture bench install format

run: install
	$(PTW) simulate configs/starter.toml

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

results: install
	$(foreach name,$(EXACT),$(PTW) exact configs/$(name).toml --out $(PAPERS)/$(name) -q >/dev/null &&) true
	$(PTW) simulate $(patsubst %,configs/%.toml,$(filter-out starter,$(SIMULATED))) --out $(PAPERS) >/dev/null
	@status=0; for expected in configs/*.expected.csv; do \
		$(PTW) check $(PAPERS)/$$(basename $$expected .expected.csv) $$expected || status=1; \
	done; exit $$status
	$(BIN)/python docs/papers_tables.py

picture: install
	$(PTW) simulate configs/azt.toml --out $(PAPERS)/azt >/dev/null
	$(BIN)/python docs/readme_picture.py $(PAPERS)/azt

bench: install
	$(BIN)/python benchmarks/run.py

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[cluster,dev]'
	touch $@
