PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-all test-quick test-lowest test-newest lint docs compose-test benchmark

run: $(VENV)/installed
	$(BIN)/testbed run small-factory $(ARGS)

test: $(VENV)/installed-for-development
	$(BIN)/pytest -m "not extended" $(ARGS)

test-all: $(VENV)/installed-for-development
	$(BIN)/pytest $(ARGS)

test-quick: $(VENV)/installed-for-development
	$(BIN)/pytest -m "not slow" $(ARGS)

lint: $(VENV)/installed-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	printf '%s\n' linux darwin win32 | xargs -P 3 -I @ $(BIN)/mypy --platform @ --cache-dir .mypy_cache/@
	$(BIN)/lint-imports

# The manual as a site with search, in site/. A broken link fails it.
docs: $(VENV)/installed-for-development
	$(BIN)/zensical build --strict

# Every dependency at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)/installed-for-development
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[test]'
	$(VENV)-lowest/bin/pytest $(ARGS)

# The camera, video and quick tests on the newest Python that conda-forge has, with the newest dependencies.
test-newest: $(VENV)/installed-for-development
	UV=$(BIN)/uv .ci/install-newest $(VENV)-newest
	$(VENV)-newest/bin/pytest -m "camera or not slow" $(ARGS)

compose-test: $(VENV)/installed
	$(BIN)/python -m tests.compose_engine

benchmark: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-for-development: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test,lint,docs]'
	@touch $@ $(VENV)/installed
