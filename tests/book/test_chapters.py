"""What nbval and Sphinx do not check about the chapters."""

import ast
import inspect
import pkgutil
import re
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "book").glob("*.ipynb"))
CHAPTERS = [path for path in NOTEBOOKS if path.stem[0].isdigit()]


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem[:2])
def cells(request):
    return nbformat.read(request.param, as_version=4).cells


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


@pytest.fixture(params=CHAPTERS, ids=lambda path: path.stem[:2])
def chapter(request):
    return nbformat.read(request.param, as_version=4).cells


def tags(cell):
    return set(cell.metadata.get("tags", []))


def test_every_chapter_is_in_the_contents():
    listed = re.findall(r"book/(\d\d-\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
    assert listed == [path.stem for path in CHAPTERS]


def test_cells_ran_in_order(cells):
    # nbval passes over a cell that was never executed.
    counts = [cell.execution_count for cell in code(cells)]
    assert counts == list(range(1, len(counts) + 1))


def test_outputs_hold_no_warning_or_error(cells):
    for output in (output for cell in code(cells) for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", output.text


def test_figures_have_captions_and_alternative_text(cells):
    for cell in code(cells):
        for forms in (output.get("data", {}) for output in cell.outputs):
            if "image/png" in forms:
                assert cell.metadata.mystnb.figure.caption
                spoken = re.search(
                    '"group" aria-label="[^"]', forms.get("text/html", "")
                )
                assert spoken or cell.metadata.mystnb.image.alt


def test_a_chapter_opens_with_what_it_needs(chapter):
    assert re.match(
        r"[^#]*# .*\n\n```\{admonition\} Before you start", chapter[0].source
    )


def test_a_chapter_has_three_figures(chapter):
    assert sum("figure" in cell.metadata.get("mystnb", {}) for cell in chapter) >= 3


def test_there_are_three_graded_exercises_with_folded_solutions(chapter):
    text = "\n".join(cell.source for cell in chapter)
    exercises = re.findall(r"\{exercise\} (.*)\n:label: (\S+)", text)
    assert len(exercises) >= 3
    for title, _ in exercises:
        assert re.search(r"\((easy|medium|harder)\)$", title)
    solved = re.findall(r"\{solution-start\} (\S+)\n:class: dropdown", text)
    assert solved == [label for _, label in exercises]


def test_an_exercise_builds_something_in_steps_that_check_themselves(chapter):
    cells = code(chapter)
    steps = [i for i, cell in enumerate(cells) if "step" in tags(cell)]
    assert len(steps) >= 2
    for i in steps:
        assert re.match(r"# Step \d", cells[i].source)
        assert "check" in tags(cells[i + 1])


def library_names(source, imported):
    """Yield the full name of each thing that a cell takes from the library."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Name | ast.Attribute):
            first, dot, rest = ast.unparse(node).partition(".")
            if first in imported and re.fullmatch(r"[\w.]*", rest):
                name = imported[first] + dot + rest
                if inspect.ismodule(
                    pkgutil.resolve_name(name.rpartition(".")[0] or name)
                ):
                    yield name


def test_a_visible_cell_uses_only_the_core_and_what_the_api_page_documents(chapter):
    page = (ROOT / "book" / "api.md").read_text("utf-8")
    constants = re.findall(r"data:: (\w+)\n +:module: (\S+)", page)
    entries = re.findall(r":: (synthlib\S+)", page) + [f"{m}.{c}" for c, m in constants]
    documented = [*map(pkgutil.resolve_name, entries)]
    imported, hidden = {"sl": "synthlib"}, set()
    for cell in code(chapter):
        for node in ast.walk(ast.parse(cell.source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("synthlib"):
                for name in node.names:
                    imported[name.asname or name.name] = f"{node.module}.{name.name}"
        if "remove-cell" not in tags(cell):
            for name in library_names(cell.source, imported):
                used = pkgutil.resolve_name(name)
                if not inspect.ismodule(used) and not any(
                    used is d for d in documented
                ):
                    hidden.add(name)
    assert not {name for name in hidden if not name.startswith("synthlib.core.")}


def test_a_chapter_imports_only_what_the_book_extra_installs(cells):
    allowed = {
        "synthlib",
        "numpy",
        "pandas",
        "scipy",
        "matplotlib",
        "statsmodels",
        "sklearn",
        "sympy",
    }
    source = "\n".join(cell.source for cell in code(cells))
    imported = set(re.findall(r"^(?:import|from) (\w+)", source, re.M))
    assert imported <= allowed | {"IPython"} | sys.stdlib_module_names
    assert "read_csv" not in source  # It must run away from the checkout.


def test_the_readme_example_runs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [example] = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S
    )
    exec(example, {})
    assert "wife_education" in capsys.readouterr().out
