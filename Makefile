BIN := .venv/bin

.PHONY: demo test slow lint record bench webr setup

demo: setup
	@$(BIN)/python scripts/demo.py

test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

# The long simulations, which CI leaves out.
slow:
	$(MAKE) test ARGS="--slow $(ARGS)"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs the published R packages. MATCH=text records only the fixtures whose name contains it.
record: setup
	$(BIN)/python scripts/record_fixtures.py $(MATCH)

bench: setup
	$(BIN)/python -m benchmarks $(MATCH)

# Needs Node.js. MATCH=text runs only the fixtures whose name contains it.
webr: setup
	npm install --prefix scripts/webr --no-package-lock --ignore-scripts --no-audit --no-fund
	$(BIN)/python scripts/webr/check.py $(MATCH)

setup:
	@bash scripts/setup.sh
