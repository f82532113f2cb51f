PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
AIOBMSBLE := .venv/aiobmsble

.PHONY: run test test-pico lint bench soak mutants flash aiobmsble

run: $(READY)
	$(BIN)/microbms sim --demo --dashboard

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal -m "not pico"

test-pico: $(READY)
	$(BIN)/pytest -n auto -m pico

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=. $(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m microbms.bench

# For example: make soak CAMPAIGNS="single_faults --profile bench"
soak: $(READY)
	$(BIN)/python -m host_tests.soak $(CAMPAIGNS)

# For example: make mutants PARTS="protection power_path"
mutants: $(READY)
	$(BIN)/python -m host_tests.mutation $(PARTS)

# For example: make flash BOARD=pico_bq76940_gpio PROFILE=my.toml PORT=/dev/ttyACM0
flash: $(READY)
	$(BIN)/microbms flash $(if $(BOARD),--board $(BOARD)) $(if $(PROFILE),--profile $(PROFILE)) \
		$(if $(PORT),--port $(PORT))

# The Bluetooth client that the tests run needs a newer Python than the rest, and so lives apart.
aiobmsble: $(AIOBMSBLE)/.installed

$(AIOBMSBLE)/.installed: host_tests/firmware/ble/requirements.txt | $(READY)
	@root=$$(pyenv root 2>/dev/null || echo "$${PYENV_ROOT:-$$HOME/.pyenv}"); \
	for python in $(PYTHON) python3.12 python3.13 python3.14 "$$root"/versions/*/bin/python; do \
		"$$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null || continue; \
		"$$python" -m venv --clear $(AIOBMSBLE) || continue; \
		$(AIOBMSBLE)/bin/python -m pip install --quiet --disable-pip-version-check -r $< && touch $@; \
		exit; \
	done; \
	echo "No Python 3.12 or later on PATH or in pyenv: the aiobmsble tests will be skipped."

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "microbms needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
