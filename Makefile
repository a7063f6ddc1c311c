PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint firmware test-firmware

demo: .venv/.installed
	$(BIN)/sephil demo --scenario injury

# Many tests wait for a simulated device, so four workers are quicker than two even on two cores.
test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 4 --dist worksteal

firmware:
	$(MAKE) -C devices/firmware --no-print-directory

test-firmware: firmware .venv/.installed-dev
	$(MAKE) -C devices/firmware --no-print-directory build/emulator
	$(BIN)/python -m pytest tests/firmware

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -e .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/python -m pip install -e '.[test,lint]'
	touch $@
