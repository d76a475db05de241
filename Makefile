# Every target installs what it needs into .venv. All it takes is Python 3.11 or later, and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: run test lint docs wheel-check reproduce bench intervals fuzz clean
.PHONY: test-slow test-slurm test-browser test-lowest test-arm test-no-avx test-wine

run: $(VENV)/.core
	mkdir -p results
	$(BIN)/popsim run configs/ide_allee.yaml -o results/ide_allee.h5 --force --format table

# For the names that another system lacks. Leaving out the libraries' types makes it 7 times quicker.
MYPY_ELSEWHERE = $(BIN)/mypy --no-site-packages --no-warn-unused-ignores --disable-error-code misc
# Tests and benchmarks start popsim many times, so Python keeps its bytecode, as an install does.
export PYTHONDONTWRITEBYTECODE :=
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

test: lint
	$(PYTEST)

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(MYPY_ELSEWHERE) --platform darwin --cache-dir .mypy_cache/darwin
	$(MYPY_ELSEWHERE) --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python docs/generate.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/manual
	@echo "The manual is in build/manual/index.html"

wheel-check: $(VENV)/.dev
	bash .ci/check-install

test-slurm: $(VENV)/.dev
	$(BIN)/pytest -q -m slurm

test-browser: $(VENV)/.browser
	$(BIN)/pytest -q -m browser

test-lowest: $(VENV)/.dev
	bash tests/platforms/lowest_versions.sh

# The quick tests on another platform, and then its results against this one's.
ELSEWHERE = $(addprefix tests/engine/,automata compiled reference flows/test_delays.py test_stepping.py) \
	tests/models/zoo/test_answers.py \
	$(foreach name,results turns shards ensembles,tests/sweeps/test_$(name).py)
test-wine: ELSEWHERE += tests/platforms/test_processes.py tests/store/test_inputs.py

test-arm test-no-avx test-wine: test-%: build/%/python $(VENV)/.dev
	POPSIM_EXAMPLES=3 OPENBLAS_NUM_THREADS=1 bash -o pipefail -c \
		'echo | $< -m pytest -q -n 2 --dist worksteal -m "not slow" $(ELSEWHERE) 2>&1 | cat' # Wine needs pipes
	POPSIM_OTHER_PYTHON=$(abspath $<) $(BIN)/pytest -q -m elsewhere tests/platforms/test_agreement.py

build/arm/python: constraints.txt | $(VENV)/.dev
	bash tests/platforms/emulated_python.sh $(@D) arm64 neoverse-n1

build/no-avx/python: constraints.txt | $(VENV)/.dev
	bash tests/platforms/emulated_python.sh $(@D) amd64 Nehalem

build/wine/python: constraints.txt | $(VENV)/.dev
	bash tests/platforms/wine_python.sh $(@D)

reproduce: $(VENV)/.core
	bash configs/papers/reproduce.sh results/papers

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

intervals: $(VENV)/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.intervals

fuzz: $(VENV)/.fuzz
	$(BIN)/python tests/fuzz/readers.py -max_total_time=$(or $(SECONDS),600)

clean:
	rm -rf $(VENV) results build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

INSTALL = $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev,cluster,gis,explore]"
	touch $@ $(VENV)/.core

$(VENV)/.docs: docs/requirements.txt $(VENV)/.core
	$(INSTALL) --requirement $<
	touch $@

$(VENV)/.browser: tests/browser-requirements.txt $(VENV)/.dev
	$(INSTALL) --requirement $<
	touch $@

$(VENV)/.bench: benchmarks/requirements.txt $(VENV)/.dev
	$(INSTALL) --requirement $<
	touch $@

$(VENV)/.fuzz: tests/fuzz/requirements.txt $(VENV)/.dev
	$(INSTALL) --requirement $<
	touch $@
