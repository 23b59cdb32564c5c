PYTHON ?= python3
BIN := .venv/bin

# Work runs side by side on all cores, so each process keeps to one thread.
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1

.PHONY: papers test test-slow lint book bench

papers: .venv/with-test
	$(BIN)/qlib reproduce --out .
	$(BIN)/python docs/tools/errata.py

test: .venv/with-test
	$(BIN)/pytest -n auto --dist loadscope -m "not slow" --nbval --nbval-current-env \
		--doctest-modules --doctest-glob="*.md" notebooks/*.ipynb tests qlib queueing_papers docs/*.md README.md

test-slow: .venv/with-test .venv/with-book
	$(BIN)/pytest -n auto -m slow tests

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

book: .venv/with-book
	$(BIN)/python docs/tools/book.py build/book

bench: .venv/with-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/notebooks.py
	$(BIN)/python benchmarks/hard.py

.venv/with-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	touch $@
