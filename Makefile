PYTHON ?= python3
BIN := .venv/bin
NEW_ENOUGH := import sys; sys.version_info >= (3, 11) or sys.exit("racnet needs Python 3.11 or \
later, and this is %d.%d; name another, as in: make PYTHON=python3.12" % sys.version_info[:2])

# A module is compiled if it has a .pxd beside it.
DECLARATIONS := $(shell find analysis core medium nodes orchestrator -name '*.pxd')
CONTAINERS := tests/deploy/test_containers.py

OLDEST ?= .venv/oldest
PRINT_OLDEST := import re, tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
[print(re.sub(r"(\[.*\])?>=", "==", each)) for each in \
sum(project["optional-dependencies"].values(), project["dependencies"]) if ">=" in each]
CROSS_SECTION := tests/released/test_folders.py tests/core/test_matrix_files.py tests/core/test_traces_containers.py \
tests/core/test_loading.py tests/core/test_wire.py tests/analysis/test_plan.py \
tests/orchestrator/test_commands.py tests/orchestrator/test_environment.py \
tests/orchestrator/test_live.py tests/orchestrator/test_sweep_cluster.py tests/medium/test_nonlinear.py

# Tests start hundreds of processes, and none should have to compile what another has.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: up build test test-oldest lint bench clean

up: .venv/.base  ## Run the 8-plant fleet; pass flags as ARGS="--slots 50000"
	$(BIN)/racnet up --plants 8 $(ARGS)

build: .venv/.base  ## Compile again what has been edited

# Many tests wait on processes, so three run at once. The containers get the machine to themselves.
test: .venv/.test build
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder --ignore $(CONTAINERS)
	$(BIN)/pytest $(CONTAINERS)

# Tests of each dependency, at the least version that pyproject.toml allows and with no compiler.
test-oldest: | .venv/.usable
	$(BIN)/python -m venv --clear $(OLDEST)
	$(BIN)/python -c '$(PRINT_OLDEST)' > $(OLDEST)/versions.txt
	CC=false $(OLDEST)/bin/pip install --quiet --no-compile --constraint $(OLDEST)/versions.txt ".[test]"
	$(OLDEST)/bin/pytest --numprocesses 2 --dist loadfile $(CROSS_SECTION)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

# Linux only; run nothing else beside it.
bench: .venv/.bench build
	$(BIN)/python benchmarks/compare.py $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info core/libraries.*.json
	find analysis core medium nodes orchestrator -name '*.so' -delete

# An environment that an older Python made, or that was left half made, is made anew.
.venv/.usable:
	@$(BIN)/python -c '$(NEW_ENOUGH); import pip' 2> /dev/null || { \
	    $(PYTHON) -c '$(NEW_ENOUGH)' && $(PYTHON) -m venv --clear .venv; }
	@touch $@

.venv/.base: pyproject.toml setup.py $(DECLARATIONS) $(DECLARATIONS:.pxd=.py) | .venv/.usable
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# One stamp for each extra in pyproject.toml.
.venv/.%: pyproject.toml | .venv/.usable
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ .venv/.base
