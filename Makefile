# `make demo` and `make test` do all set-up: they install the package and ROS 2 into .venv.
PYTHON ?= python3
VENV ?= .venv
ESTIMATOR ?= altitude
export OPENBLAS_NUM_THREADS := 1
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# A sourced ROS workspace would mix its libraries with the wheels'.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
BIN := $(VENV)/bin

.PHONY: demo test lint install

demo: install
	$(BIN)/estimation-nodes demo $(ESTIMATOR)

# Node tests mostly wait for messages, so three workers suit two cores.
test: install
	$(BIN)/python -m pytest --numprocesses 3 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compiled modules that have been edited are built again. Without a compiler, they run from their sources.
install: $(VENV)/installed
	@$(BIN)/python cmake/build_kernels.py || true
	@$(BIN)/python -m compileall -q estimation_nodes  # pip does this for all but an editable install

$(VENV)/installed: pyproject.toml setup.py CMakeLists.txt $(wildcard cmake/*.* msg/* launch/*.py config/*)
	@echo "Installing into $(VENV) and compiling; this takes a few minutes."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@
