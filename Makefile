PYTHON ?= python3
BIN := .venv/bin
SWEEP_ARGS ?=
# One more than two cores, since labs and Ray often leave a core idle while they wait.
EVENTS ?= 10000000
SEED ?= 0
WORKERS ?= 3
SIDE_BY_SIDE := --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder
# Containers often set this. The tests start hundreds of Pythons, and each would compile anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup sweep test check simulate lint stage docs bench

setup: .venv/.ryu

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/.ryu: .venv/.installed
	$(BIN)/m4mr install-ryu
	touch $@

sweep: .venv/.installed
	$(BIN)/python tune_configs/sweep.py $(SWEEP_ARGS)

test: setup
	$(BIN)/pytest $(SIDE_BY_SIDE)

check: .venv/.installed
	$(BIN)/pytest $(SIDE_BY_SIDE) -m 'not (ray or ryu or lab or browser or slow)'

simulate: .venv/.installed
	PYTHONPATH=tests $(BIN)/python -m fault_simulation --seed $(SEED) --events $(EVENTS)

# mypy and editors don't read setuptools' package-dir, so link the tree as it is imported.
stage:
	rm -rf build/stage
	mkdir -p build/stage/rllib_m4mr
	for part in rllib_m4mr/* collectors envs models tune_configs; do \
		ln -s ../../../$$part build/stage/rllib_m4mr/; \
	done

lint: .venv/.installed stage
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/stage && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache --package rllib_m4mr
	cd build/stage && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

# The variable hides the theme's notice of its end of life, on 5 May 2027.
docs: .venv/.installed stage
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: setup
	set -e; for benchmark in benchmarks/[a-z]*.py; do $(BIN)/python $$benchmark; done
