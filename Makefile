PYTHON ?= python3
BIN := .venv/bin
PIP ?= $(BIN)/pip

.PHONY: install develop demo test lint bench

install: .venv/installed

develop: .venv/installed-for-development

demo: .venv/installed
	$(BIN)/topostream demo

# Some tests mostly wait, so there is one worker more than a small machine has cores.
test: develop
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# BENCH names the benchmarks to run, or is `all`. Without it, the quick ones run.
bench: develop
	$(BIN)/python benchmarks/bench.py $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable .
	touch $@

.venv/installed-for-development: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable '.[test,lint]' --editable plugins/topostream-mqtt
	touch $@ .venv/installed
