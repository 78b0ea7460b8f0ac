PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
# Twice two cores, since the tests on real servers often wait.
WORKERS ?= 4
RELEASE ?= 9417367
INSTALL ?= $(BIN)/python -m pip install

.PHONY: run test test-long lint faults failover offline fuzz bench bench-release lock translations

run: .venv/installed  ## Play a simulated province through the real services.
	@$(BIN)/episignal demo

test: .venv/installed-dev  ## Unit, property and integration tests. In their own order, the slow files start first.
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder --durations 25

test-long: .venv/installed-dev  ## The slow variants of those tests, and the upgrade from each release.
	$(BIN)/pytest --numprocesses 2 --ignore tests/faults -m long --durations 25

faults: .venv/installed-dev  ## The long fault suite.
	$(BIN)/pytest tests/faults --ignore tests/faults/test_failover.py -m long --capture=no

failover: .venv/installed-dev  ## Failovers of replicated servers, cut links and full disks. Needs root on Linux.
	unshare --net --mount $(BIN)/pytest tests/faults/test_failover.py -m long --capture=no

offline: .venv/installed-dev  ## Make a bundle, then install and run it with no network. Needs root on Linux.
	$(BIN)/pytest tests/integration/test_bundle.py -m long

fuzz: .venv/installed-dev  ## Fuzz each parser for two minutes. What breaks one is saved in tests/fuzz/finds.
	$(INSTALL) --quiet --constraint constraints.txt --editable '.[fuzz]'
	for parser in dates envelopes tables geography; do $(BIN)/python -m tests.fuzz $$parser -max_total_time=120 || exit; done

bench: .venv/installed-dev  ## Every benchmark, or those named in ONLY.
	$(BIN)/python -m benchmarks $(ONLY)

bench-release: .venv/installed-dev  ## Those of the commit RELEASE, with today's `delay` and `footprint`.
	rm -rf build/release && mkdir -p build/release
	git archive $(RELEASE) | tar -x -C build/release
	cp benchmarks/__main__.py benchmarks/delay.py benchmarks/footprint.py build/release/benchmarks
	cd build/release && PYTHONPATH=$$PWD $(abspath $(BIN))/python -m benchmarks $(ONLY)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

translations: .venv/installed  ## Update the Chinese catalogue from the source. Then translate what is new or fuzzy.
	mkdir -p build
	$(BIN)/pybabel --quiet extract --mapping-file stream/i18n/babel.cfg --keyword NC_:1c,2 --keyword Rule:2 \
		--add-location file --project episignal --output build/messages.pot .
	$(BIN)/pybabel --quiet update --input-file build/messages.pot --output-file stream/i18n/zh_CN.po --locale zh_CN \
		--ignore-obsolete --ignore-pot-creation-date --width 120

lock:  ## Rewrite constraints.txt with the newest versions. Needs uv.
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --quiet --output-file constraints.txt

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "episignal needs Python 3.11 or later: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing episignal into .venv, which takes about a minute."
	@$(INSTALL) --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/installed
