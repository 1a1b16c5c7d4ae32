# Short names for the tasks of run.py, which sets up what each needs in .venv.
PYTHON ?= python3
TASKS := demo test slow lint docs bench clean

# Tests, benchmarks and examples that need real data skip themselves when this folder is missing.
export METAPOP_DATA ?= $(abspath ../shared/data)

.PHONY: $(TASKS)
.NOTPARALLEL:

$(TASKS):
	$(PYTHON) run.py $@
