PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: demo quick test versions lint benchmark setup

demo: setup
	.venv/bin/signalbox demo

quick:
	@PYTHON="$(PYTHON)" sh scripts/setup.sh python
	.venv/bin/pytest -n 2 --dist worksteal --hypothesis-profile quick \
		-m 'not emulation and not sandboxed and not thorough'

test:
	@PYTHON="$(PYTHON)" sh scripts/setup.sh tests
	.venv/bin/pytest -n 2 --dist worksteal

versions:
	@sh scripts/versions.sh $(ONLY)

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmark: setup
	@missed=0; for name in routing scale slow_switches failover link_cut upgrade protect \
			controllers robust sensors chains rates whatif limits takeover replanning load shared \
			multicast drain delays access site large chaos release; do \
		echo "== $$name"; .venv/bin/python -m benchmarks.$$name || missed=1; \
	done; exit $$missed

setup:
	@PYTHON="$(PYTHON)" sh scripts/setup.sh
