PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test test-rust lint-python test-python build test-build check-install docs verify bench

demo: build
	$(BIN)/boundwise demo

# The parts run side by side, since much of each uses one core.
test: .venv/build.installed
	$(MAKE) -j3 test-rust lint-python test-python

test-rust: | $(BIN)/python
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --profile test --locked --quiet -- -D warnings
	cargo test --workspace --exclude boundwise-bindings --tests --locked --quiet

lint-python: test-build
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest boundwise._native --mypy-config-file pyproject.toml

test-python: test-build
	$(BIN)/pytest -n 2 --dist loadfile

build: .venv/build.installed
	VIRTUAL_ENV=$(abspath .venv) $(BIN)/maturin develop --release --quiet

# The build comes second because maturin runs pip too, and two at once would collide.
test-build: .venv/test.installed
	$(MAKE) build

# Installs into a clean environment and runs the demos there. ROUTES may also name "wheel" and "git".
ROUTES ?= sdist
check-install: build
	$(BIN)/python tests/check_install.py $(ROUTES)

# The manual as a site, in site/. It fails on a broken link.
docs: .venv-docs/installed
	PATH="$(abspath .venv-docs/bin):$$PATH" mkdocs build

# The guarantees at scale. This takes too long for CI.
verify: test-build
	set -e; for check in benches/verify_*.py; do $(BIN)/python $$check; done

# QUICK=1 makes it a smoke test, and ONLY="logz_corpus logz_merlin" picks topics.
bench: build .venv-bench/installed
	.venv-bench/bin/python benches/run_all.py --data $(DATA) $(if $(QUICK),--quick) $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: requirements/%.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r $<
	touch $@

.venv-docs/installed: requirements/docs.txt
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet --no-compile -r $<
	touch $@

# The peers stay out of .venv. This environment finds boundwise in the checkout, through a .pth file.
.venv-bench/installed: $(wildcard benches/requirements/*.txt)
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -r requirements/build.in $(addprefix -r ,$^)
	echo "$(abspath python)" > "$$(.venv-bench/bin/python -c 'import site; print(site.getsitepackages()[0])')/boundwise.pth"
	touch $@
