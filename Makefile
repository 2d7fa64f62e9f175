# Needs Python 3.11 or later. To choose one: make PYTHON=python3.12 ...
PYTHON ?= python3
BIN := .venv/bin
BASE := .venv/.base
FULL := .venv/.full
BENCHMARKS ?= iteration accuracy scaling total_variation quality

.PHONY: figures paper test lab site benchmark refresh refresh-paper

figures: $(BASE)  ## Figure 1 and Table 1 at the quick size
	$(BIN)/mmfista reproduce --out results/quick

paper: $(BASE)  ## the same at 2048 x 2048; resumes if interrupted
	$(BIN)/mmfista reproduce --out results/paper -p size 2048 -p short_repeats 3

test: $(FULL)  ## lint, types, tests, and every notebook through papermill and nbval
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lab: $(FULL)
	$(BIN)/jupyter lab notebooks/00_start_here.ipynb

site: $(FULL)  ## the notebooks and docs as HTML, in site/
	$(BIN)/python scripts/build_site.py site

benchmark: $(FULL)  ## into results/benchmarks; run nothing else meanwhile
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit; done

refresh: $(FULL)  ## re-execute the committed notebooks, or some: make refresh ONLY="02 04"
	$(BIN)/python scripts/refresh.py $(ONLY)

refresh-paper: $(FULL)  ## the same for notebooks/paper_scale and data/paper_scale
	$(BIN)/python scripts/refresh.py --paper

$(BASE): pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c requirements.txt -e .
	touch $@

$(FULL): $(BASE)
	$(BIN)/pip install -q -c requirements.txt -e ".[dask,lab,dev]"
	touch $@
