"""A two-page book, built with a stand-in address and without one. Nothing is fetched."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
NAME, COMMIT = "example-owner/example-book", "0123456789" * 4
ADDRESS = {
    "BOOK_REPOSITORY": f"https://github.com/{NAME}",
    "BOOK_BRANCH": "trunk",
    "BOOK_COMMIT": COMMIT,
}
REQUIREMENT = f"synthlib[book] @ git+https://github.com/{NAME}@{COMMIT}"
CHAPTER = r"""(one)=
# One

$$
a = b
$$ (eq-same)

````{prf:theorem} Sameness
:label: thm-same

By {eq}`eq-same`, in {numref}`Chapter %s <one>`.

```{note}
See {prf:ref}`thm-same`.
```
````

```python
print("(kept)=")
```
"""
PLAIN = r"""# One

$$
a = b
\tag{1.1}
$$

---

**Theorem 1.1: Sameness**

By (1.1), in Chapter 1.

---

**Note**

See Theorem 1.1.

---

```python
print("(kept)=")
```"""


def run(*command, cwd=None, check=True, **settings):
    own = {k: v for k, v in os.environ.items() if not k.startswith(("BOOK_", "GIT_"))}
    done = subprocess.run(
        command, cwd=cwd, env=own | settings, capture_output=True, text=True
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """Build with the address, and then in the same place without it."""
    source = tmp_path_factory.mktemp("book")
    for name in ("tools", "book/_static", "book/_latex"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("_config.yml", "pyproject.toml", "requirements.txt"):
        shutil.copy(ROOT / name, source)
    cells = [new_markdown_cell(CHAPTER), new_code_cell("import synthlib")]
    metadata = {"language_info": {"name": "python"}}
    nbformat.write(
        new_notebook(cells=cells, metadata=metadata), source / "book/01-one.ipynb"
    )
    (source / "_build/latex").mkdir(parents=True)
    for name, text in {
        "_toc.yml": "format: jb-book\nroot: book/index\n"
        "options: {numbered: true}\nchapters: [{file: book/01-one}]",
        "book/index.md": "# Front",
        "book/references.bib": "",
        "_build/latex/book.pdf": "a stand-in",
    }.items():
        (source / name).write_text(text)
    build = "-c", "from jupyter_book.cli.main import main; main()", "build", ".", "-W"
    run(sys.executable, *build, cwd=source, **ADDRESS)
    online = tmp_path_factory.mktemp("online") / "html"
    shutil.copytree(source / "_build/html", online)
    run(sys.executable, *build, cwd=source)
    return online, source / "_build/html"


def links(site, page):
    text = (site / "book" / f"{page}.html").read_text("utf-8")
    return set(re.findall(r'(?:href|src)="([^"#?]+(?:\?urlpath[^"]+)?)', text))


def test_the_buttons_lead_to_the_source_and_the_prepared_notebooks(builds):
    site, _ = builds
    expected = {f"https://github.com/{NAME}"}
    front = expected | {f"https://github.com/{NAME}/blob/trunk/book/index.md"}
    assert {link for link in links(site, "index") if NAME in link} == front
    expected.add(f"https://github.com/{NAME}/blob/trunk/book/01-one.ipynb")
    for path in ("chapters/01-one.ipynb", "exercises/01-one.ipynb"):
        expected |= {
            f"https://colab.research.google.com/github/{NAME}/blob/built-notebooks/{path}",
            f"https://mybinder.org/v2/gh/{NAME}/built-notebooks?urlpath=lab/tree/{path}",
        }
    assert {link for link in links(site, "01-one") if NAME in link} == expected


def test_every_download_is_there(builds):
    site, _ = builds
    assert {"../book.pdf", "../exercises.zip"} <= links(site, "index")
    local = {link for link in links(site, "01-one") if "://" not in link}
    assert {link for link in local if link.endswith(".ipynb")} == {
        "../notebooks/chapters/01-one.ipynb",
        "../notebooks/exercises/01-one.ipynb",
    }
    assert [link for link in local if not (site / "book" / link).exists()] == []
    with zipfile.ZipFile(site / "exercises.zip") as archive:
        assert REQUIREMENT in archive.read("exercises/01-one.ipynb").decode()


@pytest.mark.parametrize("kind", ["chapters", "exercises"])
def test_a_prepared_notebook_is_plain_and_installs_the_built_commit(builds, kind):
    notebook = nbformat.read(builds[0] / "notebooks" / kind / "01-one.ipynb", 4)
    nbformat.validate(notebook)
    text, install, code = (cell.source for cell in notebook.cells)
    assert text == PLAIN
    assert re.findall("pip install -q (.*)", install) == [f'"{REQUIREMENT}"']
    assert code == "import synthlib"


def test_binder_gets_the_books_versions_without_its_toolchain(builds):
    *pins, library = (builds[0] / "notebooks/requirements.txt").read_text().splitlines()
    assert library == REQUIREMENT
    assert set(pins) < set((ROOT / "requirements.txt").read_text().splitlines())
    names = {pin.partition("==")[0] for pin in pins}
    assert names >= {"numpy", "scikit-learn", "sympy"}
    assert "jupyter-book" not in names


@pytest.mark.parametrize("page", ["index", "01-one"])
def test_without_an_address_there_is_no_button(builds, page):
    online = re.compile(r"github\.com|colab|binder|notebooks/|\.zip|\.pdf")
    assert list(filter(online.search, links(builds[1], page))) == []


@pytest.mark.parametrize(
    ("name", "value"),
    [("BOOK_REPOSITORY", NAME), ("BOOK_BRANCH", ""), ("BOOK_COMMIT", "trunk")],
)
def test_a_bad_address_is_refused(name, value):
    script = ROOT / "tools" / "address.py"
    done = run(sys.executable, script, check=False, **ADDRESS | {name: value})
    assert done.returncode
    assert re.fullmatch(f"{name} must be .*, got '{value}'.\n", done.stderr)


@pytest.mark.skipif(os.name == "nt", reason="needs bash")
def test_a_push_replaces_the_notebooks_branch_and_nothing_else(builds, tmp_path):
    remote, clone = tmp_path / "remote.git", tmp_path / "clone"
    run("git", "init", "--bare", remote)
    run("git", "clone", remote, clone)
    author = "-c", "user.name=Example", "-c", "user.email=author@example.invalid"
    run("git", *author, "commit", "--allow-empty", "-m", "Start", cwd=clone)
    (clone / ".gitignore").write_text("_build/\nexercises/\n")
    folder = shutil.copytree(builds[0] / "notebooks", clone / "_build/notebooks")
    (old := folder / "chapters/old.ipynb").touch()
    push = ROOT / "tools" / "push_notebooks"
    run(push, "_build/notebooks", cwd=clone)
    old.unlink()
    run(push, "_build/notebooks", cwd=clone)
    assert run(push, "_build", cwd=clone, check=False).returncode

    def git(*words, cwd=remote):
        return run("git", *words, cwd=cwd).stdout.split()

    assert git("for-each-ref", "--format=%(refname:short)") == ["built-notebooks"]
    assert git("rev-list", "--count", "built-notebooks") == ["1"]
    assert git("ls-tree", "-r", "--name-only", "built-notebooks") == [
        "README.md",
        "chapters/01-one.ipynb",
        "exercises/01-one.ipynb",
        "requirements.txt",
        "runtime.txt",
    ]
    assert git("status", "--short", cwd=clone) == ["??", ".gitignore"]
