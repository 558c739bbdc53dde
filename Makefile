# Every target makes the virtual environment that it needs. docs/development.md describes them.

PYTHON ?= python3
VENV ?= .venv
PIP_ARGS ?=
PYTEST_ARGS ?= -n auto --dist worksteal
ENGINE_TESTS ?= tests/engine tests/criteria tests/inputs/test_clusters.py tests/inputs/test_passes.py \
	tests/estimators/test_classifier.py tests/losses \
	$(addprefix tests/boosting/test_boosted_,threads.py saving.py constraints.py targets.py \
	columns.py objectives.py)
CROSS_COMPILERS ?= aarch64-linux-gnu-gcc x86_64-w64-mingw32-gcc

BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet $(PIP_ARGS)
# The tests already run a process on each core.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest
ENGINE := setup.py $(shell find csrc maxrm -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test test-quick slow-list test-lowest lint stubs docs wheel cross clean
.PHONY: sanitize sanitize-vector sanitize-avx2 sanitize-portable
# The targets share one environment and one folder of generated C.
.NOTPARALLEL:

demo: $(VENV)/.maxrm
	"$(BIN)/python" examples/quickstart.py

test: $(VENV)/.maxrm $(VENV)/.group-test
	$(PYTEST) $(PYTEST_ARGS)

test-quick: $(VENV)/.maxrm $(VENV)/.group-test
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

slow-list: $(VENV)/.maxrm $(VENV)/.group-test
	PYTHONPATH=tests/support $(PYTEST) -p slow_list

test-lowest: build/lowest.txt
	$(MAKE) test VENV=.venv-lowest PIP_ARGS="--constraint $< --build-constraint $<"

# cython-lint looks for pycodestyle on the PATH.
lint: $(VENV)/.group-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint $$(find maxrm examples tests -name '*.pyx' -o -name '*.pxd')
	PYTHONPATH=. "$(BIN)/lint-imports" --no-cache
	"$(BIN)/mypy"

# Only the compiled modules that Python code uses have a stub.
STUBS = $(subst /,.,$(basename $(shell find maxrm -name '*.pyi')))
stubs: $(VENV)/.maxrm $(VENV)/.group-lint
	"$(BIN)/python" -m mypy.stubtest --mypy-config-file pyproject.toml --ignore-disjoint-bases \
	  --allowlist .ci/stubs-allowed.txt $(STUBS)

docs: $(VENV)/.maxrm $(VENV)/.group-docs
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is at build/docs/index.html"

# Each kernel, and each header alone. -Wpedantic and -Wvla refuse the extensions that MSVC lacks.
CROSS_FLAGS := -std=c11 -O3 -ffp-contract=off -Wall -Wextra -Wpedantic -Wvla -Werror -Icsrc
cross:
	mkdir -p build/cross
	@set -e; for compiler in $(CROSS_COMPILERS); do \
	  for source in csrc/*/*.c; do \
	    $$compiler $(CROSS_FLAGS) -c $$source -o build/cross/kernel.o; \
	  done; \
	  for header in csrc/*/*.h; do \
	    echo "typedef int not_empty;" | \
	    $$compiler $(CROSS_FLAGS) -include $$header -fsyntax-only -x c -; \
	  done; \
	  echo "csrc/ compiles with $$compiler"; \
	done

# A stale egg-info would add its files to the sdist and so hide a gap in MANIFEST.in.
wheel: $(VENV)/.group-wheel
	rm -rf dist maxrm.egg-info
	"$(BIN)/python" -m build

sanitize: sanitize-vector sanitize-avx2 sanitize-portable

# Python's own -fwrapv would hide signed overflow. The interpreter leaks at exit by design, and a
# report must reach the terminal although the process dies, hence --capture=sys.
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
sanitize-avx2: KERNELS := -DMRM_NO_AVX512
sanitize-portable: KERNELS := -DMRM_PORTABLE
sanitize-vector sanitize-avx2 sanitize-portable: $(VENV)/.group-test $(VENV)/.dependencies
	MAXRM_CFLAGS="-O1 -g1 -fno-wrapv -fno-omit-frame-pointer $(SANITIZERS) $(KERNELS)" \
	LDFLAGS="$(SANITIZERS)" \
	"$(BIN)/python" setup.py --quiet build --build-base build/$@ --build-lib build/$@/lib
	PYTHONPATH="$(CURDIR)/build/$@/lib" PYTHONSAFEPATH=1 PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
	$(PYTEST) --capture=sys $(ENGINE_TESTS) $(PYTEST_ARGS)

clean:
	rm -rf build dist maxrm.egg-info $(VENV) .venv-lowest
	find maxrm '(' -name '*.so' -o -name '*.pyd' ')' -delete

$(VENV)/.pip:
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet "pip>=25.3"
	touch $@

$(VENV)/.maxrm: pyproject.toml $(ENGINE) | $(VENV)/.pip
	@echo "Compiling the engine, which takes about half a minute."
	PYTHONWARNINGS="ignore:Editable installation" $(INSTALL) --editable .
	touch $@

$(VENV)/.group-%: pyproject.toml | $(VENV)/.pip
	$(INSTALL) --group $*
	touch $@

$(VENV)/.dependencies: build/dependencies.txt | $(VENV)/.pip
	$(INSTALL) --requirement $<
	touch $@

build/dependencies.txt: pyproject.toml
	mkdir -p build
	$(PYTHON) -c 'import tomllib; toml = tomllib.load(open("$<", "rb")); \
	print(*toml["project"]["dependencies"], *toml["build-system"]["requires"], sep="\n")' > $@

# The oldest onnx and onnxruntime are tested too, as exported models must run on them.
build/lowest.txt: build/dependencies.txt
	{ cat $<; grep -oE 'onnx[a-z]*>=[0-9.]+' pyproject.toml; } | sed 's/>=/==/' > $@

.DELETE_ON_ERROR:
