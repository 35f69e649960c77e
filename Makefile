PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The tests start hundreds of processes, each of which would otherwise compile the project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint clean

demo: $(VENV)/.core
	$(BIN)/dtn demo

test: $(VENV)/.test
	$(BIN)/pytest -n 3

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build dist wheelhouse

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@

$(VENV)/.lint: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@

.PHONY: compare-one compare-relay thesis
RUNS ?= 1
PUBLISHED = --no-origin-keeps --no-back-pressure --runs $(RUNS) --routing maxprop,prop2ttr,propttr,ttr

compare-one: $(VENV)/.test
	$(BIN)/python -m tests.bench.the_one

compare-relay: $(VENV)/.test
	$(BIN)/python -m tests.bench.relay

thesis: $(VENV)/.test
	$(BIN)/dtn sim $(PUBLISHED) --nodes 15,35,60,85 --csv docs/thesis/nodes.csv --plot docs/thesis/nodes.png
	$(BIN)/dtn sim $(PUBLISHED) --nodes 30 --messages 74,500,2000,6000 --csv docs/thesis/messages.csv --plot docs/thesis/messages.png
	$(BIN)/dtn sim $(PUBLISHED) --nodes 30 --size 1kB,30kB,225kB,1MB --csv docs/thesis/size.csv --plot docs/thesis/size.png

.PHONY: test-qemu bench bench-discovery chaos

# Needs Debian's qemu-system-x86, linux-image-amd64, bluez, bluez-test-tools, busybox-static and cpio.
test-qemu: $(VENV)/.test
	$(BIN)/pytest -m slow -s tests/links/test_qemu.py

bench: $(VENV)/.test
	$(BIN)/python -m tests.bench.node

bench-discovery: $(VENV)/.test
	$(BIN)/python -m tests.bench.discovery

chaos: $(VENV)/.test
	$(BIN)/python -m tests.node.chaos 1000

.PHONY: man wheelhouse
PI_PYTHON ?= 3.11
EXTRAS ?=

man: $(VENV)/.core
	$(BIN)/python -m cli.manual man

# For 64-bit Raspberry Pi OS. There: pip install --no-index --find-links wheelhouse dtnd
wheelhouse: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir wheelhouse .
	$(BIN)/python -m pip download --quiet --dest wheelhouse --only-binary :all: --python-version $(PI_PYTHON) \
		$(foreach glibc,17 24 26 27 28 31 34 36,--platform manylinux_2_$(glibc)_aarch64) --platform manylinux2014_aarch64 \
		"$$(ls wheelhouse/dtnd-*.whl)$(if $(EXTRAS),[$(EXTRAS)])"

.PHONY: fuzz
FUZZ_SECONDS ?= 600

# A finding is saved in tests/fuzz/findings, where the test suite picks it up.
fuzz: $(VENV)/.test
	$(BIN)/python -m pip install --quiet atheris
	$(BIN)/python -m tests.fuzz $(FUZZ_SECONDS)
