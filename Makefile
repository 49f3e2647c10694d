PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test floors lint bench

demo: .venv/.base
	$(BIN)/gbn-sym analyze

# Some tests of every package, as listed in tests/quick.py, with fewer random examples for each property.
quick: .venv/.dev
	GBN_SYM_EXAMPLES=10 $(BIN)/python -m pytest -q -n auto $$($(BIN)/python tests/quick.py)

test: .venv/.dev
	$(BIN)/python -m pytest -q -n auto

# The manual's examples, with each dependency at the oldest version that setup.cfg allows.
floors: .venv-floors/.installed
	.venv-floors/bin/python -m pytest -q -n auto tests/test_project.py -k "code_blocks or examples"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.benchmark
	$(BIN)/python benchmarks/run.py

.venv/.base: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev .venv/.benchmark: .venv/.%: .venv/.base
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

.venv-floors/.installed: setup.cfg .ci/floors.py
	$(PYTHON) -m venv --clear .venv-floors
	$(PYTHON) .ci/floors.py > .venv-floors/constraints.txt
	.venv-floors/bin/python -m pip install -q -c .venv-floors/constraints.txt -e ".[manual]"
	touch $@
