# make book [PROFILE=quick|paper|full] [PARAMS=file.yaml]    make lab [LAB_OPTIONS=--no-browser]
# make install    make test    make lint    make bench    make clean    make constraints
# Each target installs what it needs: into the active conda environment other than base, or else into .venv.
# PYTHON=python3.13 chooses the interpreter of .venv, which keeps it until another is chosen.

PYTHON ?= python3

ifeq ($(filter-out base,$(CONDA_DEFAULT_ENV)),)
  ENV_PYTHON := .venv/bin/python
  STAMP := .venv/.installed
  VENV := .venv/pyvenv.cfg
else
  ENV_PYTHON := "$(CONDA_PREFIX)/bin/python"
  VENV :=
  ifneq ($(origin PYTHON),file)
    $(warning PYTHON=$(PYTHON) is ignored while the conda environment $(CONDA_DEFAULT_ENV) is active; deactivate it first)
  endif
  STAMP := .installed-$(shell printf %s "$(CONDA_PREFIX)" | cksum | cut -d ' ' -f 1)
  # An environment that was made again has lost the package.
  ifneq ($(shell test -x "$(CONDA_PREFIX)/bin/vocdm" && echo yes),yes)
    .PHONY: $(STAMP)
  endif
endif

INSTALL := $(ENV_PYTHON) -m pip install --quiet --disable-pip-version-check -c constraints.txt
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: install book lab test lint bench clean constraints always

# The shell reads PROFILE and PARAMS from its environment, so a path may hold spaces and quotes.
export PROFILE PARAMS
book: $(STAMP)
	@$(ENV_PYTHON) -m vocdm book $${PROFILE:+--profile "$$PROFILE"} $${PARAMS:+-f "$$PARAMS"}

install: $(STAMP)
	@echo "vocdm is installed; its command is $$(dirname $(ENV_PYTHON))/vocdm"

lab: $(STAMP)-lab
	$(ENV_PYTHON) -m jupyterlab notebooks $(LAB_OPTIONS)

test: $(STAMP)
	$(ENV_PYTHON) -m pytest -n 2 --dist loadgroup

lint: $(STAMP)
	$(ENV_PYTHON) -m ruff check
	$(ENV_PYTHON) -m ruff format --check
	$(ENV_PYTHON) -m mypy
	$(ENV_PYTHON) -m check_jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

bench: $(STAMP)
	$(ONE_THREAD) $(ENV_PYTHON) benchmarks/bench.py
	$(ONE_THREAD) $(ENV_PYTHON) benchmarks/receivers.py
	$(ONE_THREAD) $(ENV_PYTHON) benchmarks/coded.py
	$(ONE_THREAD) $(ENV_PYTHON) benchmarks/explorer.py

clean:
	rm -rf _build

# Pin the newest versions that pyproject.toml allows, provided that they install on every supported system.
constraints:
	$(PYTHON) -m venv --clear _build/pins
	_build/pins/bin/python -m pip install --quiet --disable-pip-version-check uv
	_build/pins/bin/python .ci/environment.py pin
	rm -rf _build/pins

.venv/pyvenv.cfg: always
	@$(PYTHON) .ci/environment.py $(if $(filter file,$(origin PYTHON)),keep-venv,choose-venv)

$(STAMP): pyproject.toml constraints.txt $(VENV)
	@$(ENV_PYTHON) .ci/environment.py check
	$(INSTALL) -e ".[dev]"
	touch $@

$(STAMP)-lab: $(STAMP)
	$(INSTALL) -e ".[lab]"
	touch $@
