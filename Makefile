PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
LIBRARY := synthlib
# Two workers fill two cores, and threads within them would only get in the way.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'

# uv compiles nothing, so without a cache every chapter would compile pandas and scipy anew.
unexport PYTHONDONTWRITEBYTECODE

# uv does not read pip's settings, so pip takes over where only it can reach an index.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(1) \
	|| $(BIN)/python -m pip install --quiet $(1)

.PHONY: book rerun test test-site quick lint refresh exercises lab pdf site bench replications clean

book: $(INSTALLED)  ## Build _build/html from the chapters' stored outputs
	$(BIN)/jupyter-book build . --warningiserror --nitpick --keep-going

rerun: $(INSTALLED)  ## Rerun every chapter, store its outputs, and build from them
	$(BIN)/python tools/refresh.py
	$(MAKE) book

test: $(INSTALLED)  ## Tests, docstring examples, and every stored output
	$(PYTEST) --ignore tests/site

test-site: book  ## The built pages in a browser, and the published site's buttons
	$(PYTEST) tests/site

quick: $(INSTALLED)  ## The library's tests, without the chapters and the slow ones
	$(PYTEST) -m "not slow" tests $(LIBRARY) --ignore tests/book --ignore tests/site

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(INSTALLED)  ## Rewrite stored outputs; CHAPTERS=book/03-*.ipynb picks some
	$(BIN)/python tools/refresh.py $(CHAPTERS)

exercises: $(INSTALLED)  ## Readers' notebooks, with blanks, in exercises/
	$(BIN)/python tools/exercises.py exercises

lab: exercises .venv/lab  ## Open them in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" jupyter-lab exercises

pdf: $(INSTALLED)  ## _build/latex/book.pdf; docs/publishing.md lists the TeX packages
	$(BIN)/jupyter-book build . --builder latex --all --warningiserror --keep-going
	rm -rf _build/.doctrees  # Pages parsed for TeX must not reach the site.
	$(MAKE) -C _build/latex LATEXMKOPTS="-quiet -interaction=nonstopmode -halt-on-error"

site: $(INSTALLED)  ## What is published: _build/html with its PDF, notebooks and buttons
	$(BIN)/python tools/address.py
	$(MAKE) pdf
	rm -rf _build/html
	$(MAKE) book

bench: $(INSTALLED)  ## The ratios of docs/performance.md
	$(BIN)/python benchmarks/run.py

replications: $(INSTALLED)  ## Rerun every study, and rewrite the ledger's records
	rm -rf _build/replications
	$(BIN)/synthlib replicate --out _build/replications
	rm _build/replications/verdicts.csv
	cp _build/replications/*.csv data/replications

clean:
	rm -rf _build

# A .venv that works is kept, whatever made it. One made by uv has no pip.
$(BIN)/uv:
	@$(BIN)/python $(RECENT) 2>/dev/null || $(PYTHON) $(RECENT) \
		|| { echo "Python 3.11 or later is needed. Try: make PYTHON=python3.11" >&2; exit 1; }
	$(BIN)/python $(RECENT) 2>/dev/null || $(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(BIN)/python -m ensurepip
	$(BIN)/python -m pip install --quiet uv==0.13.15

$(INSTALLED): requirements.txt pyproject.toml | $(BIN)/uv
	$(call install,-r requirements.txt)
	touch $@

.venv/lab: $(INSTALLED)
	$(call install,jupyterlab==4.7.0 jupyterlab-myst==2.7.0)
	touch $@
