PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test paper trust batch bench pictures

demo: .venv/.base
	$(BIN)/cmfn solve problems/laplace.yaml

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

paper: .venv/.base
	$(BIN)/python -m benchmarks.paper

trust: .venv/.base
	$(BIN)/python -m benchmarks.trust

batch: .venv/.base
	$(BIN)/cmfn batch problems/*.yaml

bench: .venv/.bench
	$(BIN)/python -m benchmarks.compare
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.spaces

pictures: .venv/.base
	$(BIN)/python -m benchmarks.pictures

.venv/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q cmfn_cli
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) --editable '.[$*]'
	touch $@
