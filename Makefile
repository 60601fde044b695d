PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
PYTEST := OPENBLAS_NUM_THREADS=1 sh scripts/with_display.sh $(BIN)/python -m pytest -n 2 --dist loadgroup

.PHONY: run quick test lint docs wheel newest bench bench-paper pictures system

run: $(READY)
	@if [ -n "$$DISPLAY" ]; then sh scripts/system_packages.sh || true; fi
	$(BIN)/python scripts/demo.py

quick: $(READY) system
	$(PYTEST) --quick $(ARGS)

test: $(READY) system
	$(PYTEST) $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/npe2 validate src/napari_mcnnfnm/napari.yaml --imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual

wheel: $(READY)
	$(BIN)/python scripts/check_install.py wheel

newest: $(READY) system
	OPENBLAS_NUM_THREADS=1 sh scripts/with_display.sh $(BIN)/python scripts/check_install.py wheel newest

bench: $(READY) system
	@test -n "$(DATA)" || { echo "Name the folder of the data sets: make bench DATA=folder"; exit 2; }
	sh scripts/with_display.sh $(BIN)/python benchmarks/run.py "$(DATA)" $(ONLY)

bench-paper:
	$(MAKE) bench ONLY="paper paper-time studies"

pictures: $(READY) system
	sh scripts/with_display.sh $(BIN)/python scripts/pictures.py
	$(BIN)/python scripts/guide_pictures.py

system:
	@sh scripts/system_packages.sh

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
