PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test floors lint bench

demo: .venv/.base
	$(BIN)/gbn-sym analyze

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
