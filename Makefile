PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test oldest browser paper trust limits batch bench pictures

demo: .venv/.base
	$(BIN)/cmfn solve problems/laplace.yaml

test: .venv/.dev browser
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST)

# The same tests, with each dependency at the lower bound that pyproject.toml gives it.
oldest: browser
	$(PYTHON) -m venv .venv/oldest
	sed -n '/^dependencies/,/^cluster/p' pyproject.toml | grep -oE '[a-z0-9]+>=[0-9.]+' | tr '>' '=' > .venv/oldest/pins.txt
	.venv/oldest/bin/pip install --quiet --constraint .venv/oldest/pins.txt --editable '.[dev]'
	OMP_NUM_THREADS=1 .venv/oldest/bin/$(PYTEST)

# The report is tested in Chromium. Where it is missing and cannot be installed so, those tests are skipped.
browser:
	@if ! command -v chromium >/dev/null && command -v apt-get >/dev/null && [ "$$(id -u)" = 0 ]; then \
		apt-get update -qq && apt-get install -qq --no-install-recommends chromium >/dev/null; fi

paper: .venv/.base
	$(BIN)/python -m benchmarks.paper

trust: .venv/.base
	$(BIN)/python -m benchmarks.trust

limits: .venv/.base
	$(BIN)/python -m benchmarks.limits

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
