PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint bench cluster

demo: .venv/.runtime
	$(BIN)/onehop demo

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: .venv/.dev
	$(BIN)/pytest -m slow

# mypy and import-linter cannot follow the folder mapping in pyproject.toml, so they read a copy
# of the source that is laid out as the wheel is.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -R app "$$tree/onehop" && \
	cp -R actors algorithms coordinator kinds network protocols results world "$$tree/onehop" && \
	cp pyproject.toml "$$tree" && cd "$$tree" && \
	"$(CURDIR)/$(BIN)/mypy" --cache-dir "$(CURDIR)/.mypy_cache" -p onehop && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache

docs/scenario-keys.md: .venv/.runtime $(wildcard app/*/*.py kinds/*/*.py network/*.py actors/*/*.py world/*.py world/*/*.py)
	{ sed '/^## /,$$d' $@; $(BIN)/onehop keys; } > $@.new && mv $@.new $@

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# A Ray cluster of three machines, made of namespaces. It needs Linux, root and nftables.
cluster: .venv/.dev
	$(BIN)/python -m benchmarks.real_cluster $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "onehop needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.runtime
