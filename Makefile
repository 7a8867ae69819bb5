# Each target sets up .venv first. `make test TORCH=torch==2.13.0` chooses another build of torch.
# The CUDA kernels are built only where torch sees a GPU, unless TORCHDWT_CUDA=1 asks for them.
PYTHON ?= python3
TORCH ?= torch
PLATFORMS ?= manylinux_2_28_x86_64 manylinux_2_28_aarch64 win_amd64 macosx_14_0_arm64
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip install --disable-pip-version-check
PYTEST := "$(BIN)/python" -m pytest -n auto --maxprocesses 8 --dist worksteal
KERNELS := $(shell find csrc -type f)
OTHER_CXX := $(shell find tests benchmarks -name "*.h" -o -name "*.cpp" -o -name "*.cu")
BUILT := .venv/built$(if $(filter 1,$(TORCHDWT_CUDA)),-with-cuda)
SEES_GPU := "$(BIN)/python" -c "import torch; raise SystemExit(not torch.cuda.is_available())"
# Torch brings these, and a second copy in the wheel would clash with its own.
NOT_BUNDLED := 'libtorch*.so' 'libc10*.so' 'libcudart.so.*'
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow lint wheel wheels clean

demo: $(BUILT)
	"$(BIN)/torchdwt" demo

test: $(BUILT) .venv/test
	@echo "== Testing. The first run also compiles the CUDA emulator, which the tests use."
	$(PYTEST)

test-slow: $(BUILT) .venv/test
	$(PYTEST) --maxprocesses 2 -m 'thorough or slow'

lint: $(BUILT) .venv/test .venv/lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/clang-format" --dry-run -Werror $(KERNELS) $(OTHER_CXX)

wheel: .venv/wheel
	@echo "== Building a wheel with this machine's compilers into dist/. With nvcc, each CUDA architecture takes minutes."
	rm -rf build/wheel build/lib*
	"$(BIN)/python" -m pip wheel --no-build-isolation --no-deps --wheel-dir build/wheel .
	"$(BIN)/auditwheel" repair $(addprefix --exclude ,$(NOT_BUNDLED)) --wheel-dir dist build/wheel/*.whl

wheels: .venv/tools
	@echo "== Building the CPU wheels into dist/, for a few minutes each."
	set -e; for platform in $(PLATFORMS); do \
	  rm -rf build/lib*; \
	  TORCHDWT_PLATFORM=$$platform "$(BIN)/python" -m pip wheel --no-build-isolation --no-deps --wheel-dir dist .; \
	done

clean:
	rm -rf .venv build torchdwt/*.so torchdwt/NO_*KERNELS *.egg-info

.venv/tools:
	@echo "== Installing $(TORCH) into .venv. A build for CUDA is a download of some gigabytes."
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	$(PIP) "$(TORCH)" "setuptools>=77" numpy ninja
	touch $@

$(BUILT): .venv/tools setup.py pyproject.toml $(wildcard builder/*.py) $(KERNELS)
	rm -f .venv/built* torchdwt/*.so
	@[ -n "$$TORCHDWT_CUDA" ] || $(SEES_GPU) || export TORCHDWT_CUDA=0; \
	if [ "$$TORCHDWT_CUDA" = 0 ]; then \
	  echo "== Compiling the CPU kernels, for a few minutes. TORCHDWT_CUDA=1 adds the CUDA ones."; \
	else \
	  echo "== Compiling the CPU and CUDA kernels, for several minutes."; \
	fi; \
	$(PIP) --no-build-isolation -e .
	"$(BIN)/torchdwt" info
	touch .venv/built $@

.venv/test .venv/lint .venv/wheel: .venv/%: .venv/tools pyproject.toml
	$(PIP) --group $*
	touch $@
