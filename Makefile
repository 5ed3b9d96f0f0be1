# Every target builds what it needs in .venv, from the versions in constraints.txt.
PYTHON ?= python3
# pip leaves byte-compiling to first use, which halves the set-up, so Python must keep its work.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

.PHONY: demo test lint benchmarks constraints display

demo: .venv/.gui
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh .ci/display qt || true; fi
	$(BIN)/napari-mart demo

test: .venv/.dev display
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.peers display
	$(BIN)/python benchmarks/run.py

display:
	@sh .ci/display qt xvfb

# Pins the newest versions that work together.
constraints:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev,peers]'
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("napari-mart needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing napari-mart[$*] in .venv, which takes a few minutes."
	$(INSTALL) '.[$*]'
	@touch $@
