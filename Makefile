# Every target builds what it needs in .venv, from the versions in constraints.txt.
PYTHON ?= python3
# Byte-compiling is left to first use, which shortens the set-up, so Python must keep its work.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
LOWEST := $(CURDIR)/.venv/lowest
PINNED := --quiet --constraint constraints.txt --editable

.PHONY: demo test test-lowest lint docs benchmarks constraints display

demo: .venv/.gui
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh .ci/display qt || true; fi
	$(BIN)/napari-mart demo

# Each process has a core, so threads of BLAS would only wait for each other.
test: .venv/.dev display
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# Everything but the plugin, on the oldest versions that pyproject.toml allows.
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--editable '.[formats,volumes]' 'hypothesis>=6.100' 'pytest>=8' 'pytest-xdist>=3.5'
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/python -m pytest \
		--numprocesses 2 --dist loadfile --ignore tests/gui

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails the build. It starts afresh, so that no picture of the gallery is stale.
docs: .venv/.docs
	rm -rf docs/_build docs/gallery
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build
	@echo "Open docs/_build/index.html in a browser."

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

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

# uv is four times as fast. pip is the way out where only its own settings lead to an index.
# [dev] includes [docs], so after `make test` even the set-up of `make docs` needs no network.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing napari-mart[$*] in .venv."
	$(BIN)/uv pip install --python $(BIN)/python $(PINNED) '.[$*]' || \
		$(BIN)/python -m pip install --no-compile $(PINNED) '.[$*]'
	@touch $@ $(if $(filter dev,$*),.venv/.docs)
