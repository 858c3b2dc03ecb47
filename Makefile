PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench

install: .venv/installed

demo: .venv/installed
	$(BIN)/topostream demo

test: .venv/installed-for-development
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# BENCH names the benchmarks to run, or is `all`. Without it, the quick ones run.
bench: .venv/installed-for-development
	$(BIN)/python benchmarks/bench.py $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-for-development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[test,lint]' --editable plugins/topostream-mqtt
	touch $@ .venv/installed
