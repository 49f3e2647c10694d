PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/.base
	$(BIN)/gbn-sym analyze

test: .venv/.dev
	$(BIN)/python -m pytest -q -n auto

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
