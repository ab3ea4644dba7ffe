PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
LOWEST := $(subst .venv,.venv/lowest,$(BIN))

.PHONY: demo bytecode test test-lowest lint docs bench

demo: .venv/installed
	$(BIN)/backtest demo

# The tests start many processes. Where Python writes no bytecode, each would compile the source again.
bytecode: .venv/pyvenv.cfg
	$(BIN)/python -m compileall -q -j 0 backtest data_store reports strategies

test: .venv/installed-dev bytecode
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup

test-lowest: .venv/lowest/installed bytecode
	$(LOWEST)/python -m pytest -q -n 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build
	$(BIN)/jupyter-execute examples/tracking.ipynb

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The lowest version that pyproject.toml allows of each direct dependency. pip cannot resolve that, and uv can.
.venv/lowest/installed: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet "uv>=0.8"
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --compile-bytecode \
		--resolution lowest-direct --requirement pyproject.toml --extra dev
	$(BIN)/uv pip install --quiet --python .venv/lowest --no-deps --editable .
	touch $@

.venv/installed-%: pyproject.toml .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
