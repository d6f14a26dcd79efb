PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Small tensors run fastest on one thread, and parallel runs then leave each other alone.
export OMP_NUM_THREADS := 1

.PHONY: install demo test lint

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python examples/column.py

# Many tests start a Python. Under PYTHONDONTWRITEBYTECODE, each would compile the package again.
test: $(READY)
	$(BIN)/python -m compileall -q rego_torch benchmarks tests
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/docs. Any warning fails it, so a broken link or anchor does.
.PHONY: docs
docs: $(READY)
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/docs

# Runs them and saves nothing. QUICK=1 shrinks their budgets.
.PHONY: notebooks
notebooks: $(READY)
	REGO_QUICK=$(filter 1,$(QUICK)) $(BIN)/jupyter-execute notebooks/*.ipynb

# The paper's study; it resumes. ARGS="--seeds 30 --jobs 2" is passed on, and QUICK=1 only tries it.
.PHONY: reproduce
reproduce: $(READY)
	$(BIN)/python -m benchmarks.reproduce $(if $(filter 1,$(QUICK)),--quick --out results/quick) $(ARGS)

# A study of every strategy on a make-believe device that mixes as CUDA does. It needs no GPU.
.PHONY: devices
devices: $(READY)
	$(BIN)/python -m tests.strict_device

# On a real GPU: checks that it gives the CPU's answers, and then times it. QUICK=1 only tries it.
DEVICE ?= cuda
quick = $(if $(filter 1,$(QUICK)),$(1))
.PHONY: gpu
gpu: $(READY)
	@$(BIN)/python -c "import sys, torch; sys.exit('$(DEVICE)' != 'cpu' and not torch.cuda.is_available() \
		and 'PyTorch finds no GPU. Install a build for CUDA in .venv, on a machine that has one.')"
	$(BIN)/pytest -q tests/test_devices.py -k cuda
	$(BIN)/python -m benchmarks.speed --device $(DEVICE) $(call quick,--problems P1 --iterations 1)
	$(BIN)/python -m benchmarks.batch --device $(DEVICE) \
		$(call quick,--problems P1 --iterations 1 --studies 2 --stock-iterations 0)
	$(BIN)/python -m benchmarks.scale --device $(DEVICE) \
		$(call quick,--simulations 10 --inputs 2 --constraints 1)

# Needs root: it installs Slurm, and starts a one-node cluster for as long as it runs.
.PHONY: slurm
slurm: $(READY)
	$(BIN)/python -m benchmarks.slurm

# The tests, in the environment LOWEST, with the lowest versions that pyproject.toml allows.
# ARGS="tests/test_dask.py" is passed on to pytest.
LOWEST ?= .venv-lowest
.PHONY: lowest
lowest:
	test -x $(LOWEST)/bin/pip || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/lowest.txt \
		--editable ".[plot,dask]" mpmath pytest pytest-xdist
	$(LOWEST)/bin/pytest -q -n 2 --dist worksteal $(ARGS)

# The tests of programs, storage, workers and commands, with the Windows builds under Wine. It needs
# wine and micromamba, and keeps what it fetches in WINDOWS. ARGS="tests/storage -x" runs just those.
# Wine's prefix links to the root folder, so keep the dot in the name: setuptools then stays out.
WINDOWS ?= .venv-windows
.PHONY: windows
windows: $(READY)
	$(BIN)/python .ci/windows.py $(WINDOWS) -q -rsfE \
		$(or $(ARGS),tests/programs tests/storage tests/execution tests/cli)
