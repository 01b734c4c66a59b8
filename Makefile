PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt $(PIP_FLAGS)

NATIVE := $(wildcard torchsponge/native/*.cpp torchsponge/native/*.h)
COMPILE := -std=c++17 -fopenmp-simd -Wno-psabi -DSOURCE_CHECKSUM=0 $(filter %.cpp,$(NATIVE))

.PHONY: demo quick test test-pandas test-pytorch test-sanitized lint docs pictures bench clean

demo: $(VENV)/.demo
	$(BIN)/torchsponge demo

# The core: each algorithm alone, the solvers, the stages, the layout and the stored files.
QUICK := tests/algorithms tests/native tests/linalg/test_solvers.py tests/linalg/test_sparse.py tests/spectral \
	tests/cluster/test_result.py tests/nn/test_features_and_loss.py tests/test_layout.py \
	$(wildcard tests/release_*)
quick: $(VENV)/.test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal $(QUICK)

# One thread for each of the two workers: more would fight over the cores. Many tests start a
# process, and compiling first spares each of those the work.
test: $(VENV)/.test
	$(BIN)/python -m compileall -q torchsponge
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

# The readers and containers again, on the newest pandas. Some test packages hold the other back.
test-pandas: $(VENV)/.pandas
	PYTHONPATH=$(abspath $(VENV))/pandas OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 \
		--dist worksteal tests/io tests/graph tests/series tests/cli/test_advice.py

# The core again, as it runs on a GPU or without a compiler.
test-pytorch: $(VENV)/.test
	TORCHSPONGE_NATIVE=0 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal \
		$(filter-out tests/native,$(QUICK)) tests/cluster/refine tests/cluster/test_pipeline.py

# The compiled loops under gcc's sanitizers, whose runtime must be loaded before Python's libraries.
test-sanitized: $(VENV)/.test
	mkdir -p build
	g++ $(COMPILE) -O1 -g -fopenmp -fPIC -shared -D_GLIBCXX_ASSERTIONS -o build/sanitized.so \
		-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
	ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		$(BIN)/python -m tests.native.sanitized build/sanitized.so tests/native/test_twins.py

lint: $(VENV)/.test
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(CXX) $(COMPILE) -fsyntax-only -Wall -Wextra -Wshadow -Werror
	$(CXX) $(COMPILE) -fsyntax-only -Wall -Wextra -Wshadow -Werror -fopenmp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A warning, such as of a broken link, fails the build.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

pictures: $(VENV)/.test
	cd docs/images && PYTHONPATH=../.. $(abspath $(BIN))/python -m tests.pages ../tutorial.md ../directed.md ../gallery/*.md

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.small
	$(BIN)/python -m benchmarks.overheads
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.labelled
	$(BIN)/python -m benchmarks.similarities
	$(BIN)/python -m benchmarks.uneven
	$(BIN)/python -m benchmarks.networks
	$(BIN)/python -m benchmarks.multicut
	$(BIN)/python -m benchmarks.records
	$(BIN)/python -m benchmarks.dense
	$(BIN)/python -m benchmarks.batches
	$(BIN)/python -m benchmarks.layers
	$(BIN)/python -m benchmarks.node_labels
	$(BIN)/python -m benchmarks.changing_graphs
	$(BIN)/python -m benchmarks.training_step
	$(BIN)/python -m benchmarks.directed
	$(BIN)/python -m benchmarks.link_signs --time
	$(BIN)/python -m benchmarks.two_mode
	$(BIN)/python -m benchmarks.many_series
	$(BIN)/python -m benchmarks.tracking
	$(BIN)/python -m benchmarks.stages

# torch goes in first and alone, so that no other package chooses its version.
$(VENV)/.torch: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) torch
	touch $@

# Two extras in one run of pip, after which their targets can run side by side.
$(VENV)/.ci: $(VENV)/.torch pyproject.toml setup.py $(NATIVE)
	$(INSTALL) --editable ".[test,docs]"
	touch $@ $(VENV)/.test $(VENV)/.docs

$(VENV)/.demo $(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.torch pyproject.toml setup.py $(NATIVE)
	$(INSTALL) --editable ".[$*]"
	touch $@

$(VENV)/.pandas: $(VENV)/.test
	$(INSTALL) --no-deps --upgrade --target $(VENV)/pandas "pandas>=3"
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache
