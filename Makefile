# Each target sets up .venv first. `make test TORCH=torch==2.13.0` chooses another build of torch.
PYTHON ?= python3
TORCH ?= torch
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip install --disable-pip-version-check
PYTEST := "$(BIN)/python" -m pytest -n auto --maxprocesses 8 --dist worksteal
KERNELS := $(shell find csrc -type f)
OTHER_CXX := $(shell find tests benchmarks -name "*.h" -o -name "*.cpp" -o -name "*.cu")
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow lint clean

demo: .venv/built
	"$(BIN)/torchdwt" demo

test: .venv/built .venv/test
	$(PYTEST)

test-slow: .venv/built .venv/test
	$(PYTEST) --maxprocesses 2 -m 'thorough or slow'

lint: .venv/built .venv/test .venv/lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/clang-format" --dry-run -Werror $(KERNELS) $(OTHER_CXX)

clean:
	rm -rf .venv build torchdwt/*.so *.egg-info

.venv/tools:
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	$(PIP) "$(TORCH)" "setuptools>=77" numpy ninja
	touch $@

.venv/built: .venv/tools setup.py pyproject.toml $(KERNELS)
	$(PIP) --no-build-isolation -e .
	touch $@

.venv/test .venv/lint: .venv/%: .venv/tools pyproject.toml
	$(PIP) --group $*
	touch $@
