# Every target first sets up the local environment in .venv. PYTHON=... picks its interpreter.
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow lint setup container-test bench bench-scaling bench-ranks bench-periodic bench-inputs bench-studies bench-against bench-own-code bench-accuracy bench-pairs bench-start-up bench-odes bench-sweep bench-orbits bench-large-steady bench-explore gallery claims

demo: $(READY)
	$(BIN)/crossdiff run labyrinth --out runs/demo --overwrite
	@$(BIN)/python tools/show.py runs/demo

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

container-test:
	sh docker/test.sh

# py-pde has an environment of its own: with its Numba installed, DOLFINx starts more slowly.
bench: $(READY) $(VENV)-bench/.ready
	PYPDE_PYTHON=$(abspath $(VENV))-bench/bin/python $(BIN)/python benchmarks/work_precision.py

bench-scaling: $(READY)
	$(BIN)/python benchmarks/scaling.py

bench-ranks: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/python benchmarks/ranks.py

bench-periodic: $(READY)
	$(BIN)/python benchmarks/periodic.py

bench-inputs: $(READY)
	$(BIN)/python benchmarks/inputs.py

bench-studies: $(READY)
	$(BIN)/python benchmarks/studies.py

bench-pairs bench-start-up bench-odes bench-sweep bench-orbits bench-large-steady bench-explore: bench-%: $(READY)
	$(BIN)/python benchmarks/$(subst -,_,$*).py

COMMIT ?= c02b1bb
bench-against: $(READY)
	$(BIN)/python benchmarks/against_commit.py $(COMMIT)

bench-own-code: $(READY)
	$(BIN)/python benchmarks/own_code.py

bench-accuracy: $(READY)
	$(BIN)/python benchmarks/accuracy.py

gallery: $(READY)
	$(BIN)/python tools/gallery.py

claims: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/crossdiff verify --out runs/verify
	cp runs/verify/claims.md docs/claims.md

setup: $(READY)

$(VENV)-bench/.ready: $(READY)
	$(BIN)/python -m venv $(VENV)-bench
	$(VENV)-bench/bin/python -m pip install --quiet --constraint constraints.txt py-pde
	touch $@

$(READY): pyproject.toml constraints.txt tools/setup.sh
	sh tools/setup.sh $(VENV)
	touch $@
