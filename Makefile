PYTHON ?= python3
BIN := .venv/bin
SHELL := bash
FOLDERS = $(shell ls .editor/folders/onehop | grep -v __ | paste -sd '|' -)

.PHONY: demo test test-slow lint site bench cluster

demo: .venv/.runtime
	$(BIN)/onehop demo

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: .venv/.dev
	$(BIN)/pytest -m slow

# import-linter cannot follow the links in .editor/, so it and mypy read a copy that is laid out as
# the wheel is. The copy's paths are turned back into the checkout's.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@set -o pipefail && tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -RL .editor/root/onehop .editor/folders/onehop pyproject.toml "$$tree" && cd "$$tree" && \
	"$(CURDIR)/$(BIN)/mypy" --cache-dir "$(CURDIR)/.mypy_cache" -p onehop | \
	sed -E 's#^onehop/#app/#; s#^app/($(FOLDERS))/#\1/#' && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache | tail -n +12

# --strict fails on a link to a page or a heading that is not there.
site: .venv/.dev
	$(BIN)/mkdocs build --strict --quiet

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
