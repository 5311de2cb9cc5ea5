# Every target makes the environment it needs. Only Python 3.11+ and make have to be there.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2

UV := uv==0.13.15
PINS := requirements/pins.txt
BENCH_PINS := requirements/bench-pins.txt
BENCH_VENV := $(VENV)-bench
BENCH_EXTRA := $(if $(JUPEDSIM),bench-agents,bench)
ORACLE := $(if $(shell command -v c++),oracle)

# $(call install,ENVIRONMENT,PINS,EXTRA). uv is many times faster than pip.
define install
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name one, as in: make book PYTHON=python3.12")'
	test -x $(1)/bin/pip || $(PYTHON) -m venv $(1)
	$(1)/bin/python -m pip install --quiet --disable-pip-version-check $(UV)
	$(1)/bin/uv pip install --quiet --compile-bytecode --python $(1)/bin/python --constraints $(2) --build-constraints $(PINS) --editable ".[$(3)]"
	touch $@
endef

# Notebooks and tests start commands by name, so the environment comes first on the path.
RUN := PATH="$(abspath $(VENV))/bin:$$PATH"
# A file's tests stay on one worker, since they share servers, a build, or kernels to compile.
PYTEST := pytest -n $(WORKERS) --dist loadfile --max-worker-restart=0

.PHONY: book test quick lint lab bench pins clean help

book: $(VENV)/has-book ## Run every chapter and write the book to _build/html
	rm -rf _build
	$(RUN) jupyter-book build . --all --warningiserror --nitpick --keep-going

# The build comes first, and compiles the solvers once for all.
test: lint book ## Check everything: code, chapters, the build, and its pages in Chromium
	$(RUN) $(PYTEST) --nbmake chapters
	$(RUN) CROWDLIB_HTML=_build/html $(PYTEST) --durations 10 $(ARGS)

quick: lint ## Check the code alone
	$(RUN) $(PYTEST) -m "not book" $(ARGS)

lint: $(VENV)/has-test $(ORACLE:%=$(VENV)/has-%) ## Run ruff and mypy
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

lab: $(VENV)/has-book ## Open the chapters in JupyterLab
	$(RUN) jupyter lab chapters/index.ipynb $(if $(filter 0,$(shell id -u)),--allow-root) $(ARGS)

bench: $(BENCH_VENV)/has-$(BENCH_EXTRA) $(VENV)/has-book ## Time the solvers beside their peers; JUPEDSIM=1 also installs JuPedSim
	$(BENCH_VENV)/bin/python tests/benchmarks/run.py $(ARGS)
	$(if $(findstring --record,$(ARGS)),$(RUN) python chapters/_ext/generated.py)

pins: $(VENV)/has-book ## Bring the pins in step with pyproject.toml; ARGS=--upgrade renews them
	$(COMPILE) --extra test --extra oracle --output-file $(PINS)
	$(COMPILE) --extra bench-agents --constraints $(PINS) --output-file $(BENCH_PINS)

COMPILE = $(VENV)/bin/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--fork-strategy fewest --no-annotate --custom-compile-command "make pins" $(ARGS)

clean: ## Remove the built book and the environments
	rm -rf _build $(VENV) $(BENCH_VENV)

help:
	@sed -n 's/^\([a-z]*\):.*## /make \1: /p' Makefile

$(VENV)/has-%: pyproject.toml $(PINS)
	$(call install,$(VENV),$(PINS),$*)

$(BENCH_VENV)/has-%: pyproject.toml $(BENCH_PINS)
	$(call install,$(BENCH_VENV),$(BENCH_PINS),$*)

.NOTPARALLEL:
