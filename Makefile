# Every target sets up what it needs in .venv. Needs Python 3.11 or later and a C compiler.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
KERNELS := $(wildcard metapop/_kernels/*.pyx metapop/_kernels/*.px[di] metapop/_kernels/*.h)

# Tests, benchmarks and examples that need real data skip themselves when this folder is missing.
export METAPOP_DATA ?= $(abspath ../shared/data)

.PHONY: demo test slow lint docs bench clean

demo: .venv/.built
	$(BIN)/metapop assess --example --scale 1km --threshold 3 --local ricker:r=2.833 --rate 0.1 --individuals 20 --seed 1

test: .venv/.test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

slow: .venv/.test .venv/.group-browser
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv/.test .venv/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.test .venv/.group-docs
	$(BIN)/sphinx-build -q -E -W --keep-going docs docs/_build

bench: .venv/.built .venv/.group-bench
	$(BIN)/python -m bench

clean:
	rm -rf .venv build dist docs/_build *.egg-info
	find metapop -name '*.so' -delete

.venv/.made:
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade pip
	@touch $@

.venv/.built: .venv/.made pyproject.toml setup.py $(KERNELS)
	@echo "Compiling the kernels, which takes two or three minutes."
	$(INSTALL) --editable .
	@touch $@

# By name, the copy installed above gains the extra without being compiled again.
.venv/.test: .venv/.built
	$(INSTALL) "metapop-ecology[test]"
	@touch $@

.venv/.group-%: .venv/.made pyproject.toml
	$(INSTALL) --group $*
	@touch $@
