# Needs Python 3.11 or later. Each target installs what it uses into .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: install demo test test-slow lint bench clean

install: .venv/base

demo: .venv/base
	$(BIN)/enrima demo campus --days 3 --report demo.html

test: .venv/with-test .venv/with-invest .venv/with-bridge
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --quiet -m "not slow"

test-slow: .venv/with-test .venv/with-invest .venv/with-bridge .venv/with-energyplus
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --quiet -m slow

lint: .venv/with-lint .venv/with-invest .venv/with-bridge
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	$(BIN)/python benchmarks/against_do_mpc.py
	$(BIN)/python benchmarks/against_emhass.py
	$(BIN)/python benchmarks/year.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/quality.py
	$(BIN)/python benchmarks/daemon.py

clean:
	rm -rf .venv build dist demo.html

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("This needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# Home Assistant needs a newer Python of its own. Without this target, its test is skipped.
.venv/home-assistant/ready: | $(BIN)/python
	micromamba create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge python=3.14 pip
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
	    homeassistant==2026.12.2 aiohasupervisor==0.11.0 paho-mqtt==2.1.0
	@touch $@

.venv/base: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[$*]'
	@touch $@
