PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs outputs bench gpu-check

demo: .venv/.with-base
	rm -rf results/demo
	$(BIN)/rs-jax run demo --out results/demo

test: .venv/.with-dev
	$(BIN)/python -m pytest -q -n auto --dist loadgroup

lint: .venv/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. It runs the tutorials, and any warning fails it.
docs: .venv/.with-docs
	rm -rf build/pages build/site build/jupyter_execute && mkdir -p build/pages
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/pages/.trees build/pages build/site

# Reruns the code of PAGES, and writes what it prints and draws into them.
PAGES ?= README.md docs/*.md docs/tutorials/*.ipynb
outputs: .venv/.with-dev
	for page in $(PAGES); do $(BIN)/python tests/manual.py --update $$page || exit; done

# WIND=grid.nc times a real wind grid in place of the synthetic one.
bench: .venv/.with-bench
	$(BIN)/python benchmarks/speed.py $(if $(WIND),--wind "$(WIND)")

# Compiles for an A100 with no GPU. It needs the CUDA 13 toolkit, and takes WIND too.
gpu-check: .venv-gpu/.installed
	.venv-gpu/bin/python -m pytest -q -c /dev/null -p no:cacheprovider --noconftest benchmarks/gpu/test_counting.py
	.venv-gpu/bin/python benchmarks/gpu/check.py $(if $(WIND),--wind "$(WIND)")

# The plugin gets an environment of its own, as it would look for a driver in every test.
.venv-gpu/.installed: pyproject.toml benchmarks/gpu/requirements.txt
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet $(PIP_FLAGS) --requirement benchmarks/gpu/requirements.txt --editable ".[netcdf]"
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rs-jax needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
