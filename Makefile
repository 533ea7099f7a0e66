# Every target sets up what it needs in .venv, from Python 3.11+ and a C compiler.
PYTHON ?= python3
C_BUILD ?= build/c
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
COMPILED := $(shell find core_c monitor firmware_bridge -name '*.[ch]' -o -name '*.inc' -o -name CMakeLists.txt \
	-o -name '*.cmake' -o -name '*_cffi.py') monitor/public.py

# The matrices are small: BLAS threads only get in each other's way.
export OPENBLAS_NUM_THREADS = 1
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test test-c lint docs validate bench soak soak-memory install dev clean

demo: install
	$(BIN)/ridewatch demo --out out/demo

test: dev test-c
	$(BIN)/pytest --numprocesses 2 $(PYTEST_FLAGS)

test-c: dev
	$(BIN)/cmake -S core_c -B $(C_BUILD) --log-level=WARNING $(CMAKE_FLAGS)
	$(BIN)/cmake --build $(C_BUILD) --parallel 2
	$(BIN)/ctest --test-dir $(C_BUILD) --output-on-failure

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: dev
	$(BIN)/python -m tests.manual.commands
	$(BIN)/python -m tests.manual.tutorial

validate: dev
	$(BIN)/python -m tests.validation $(STUDIES) $(if $(filter-out 0,$(SKIP_ABSENT)),--skip-absent)

bench: dev
	$(BIN)/python -m tests.benchmarks $(STUDIES)

soak: dev
	$(BIN)/python -m tests.soak $(STUDIES)

soak-memory: dev
	$(BIN)/python -m tests.soak.memory $(HOURS)

install: .venv/installed
dev: install .venv/dev-tools

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml $(COMPILED) | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/dev-tools: pyproject.toml | .venv/installed
	$(INSTALL) $$($(BIN)/python -c "import tomllib; \
		print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['dev'])")
	@touch $@

clean:
	rm -rf .venv build out
