"""The chapters write the core, and the library runs it."""

import ast
import builtins
import doctest
import re
from collections import Counter
from copy import deepcopy
from functools import cache
from pathlib import Path

import nbformat
import pytest

import synthlib as sl

PACKAGE = Path(sl.__file__).parent
BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = sorted(BOOK.glob("[0-9]*.ipynb"))
MODULES = {
    path.stem: ast.parse(path.read_text("utf-8"))
    for path in sorted((PACKAGE / "core").glob("[a-z]*.py"))
}
THEOREM = re.compile(r"\{prf:theorem\}.*\n:label: (\S+)")


def functions(tree):
    return [node for node in tree.body if isinstance(node, ast.FunctionDef)]


CORE = {f.name: (module, f) for module in MODULES for f in functions(MODULES[module])}

each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda p: p.stem[:2])
each_module = pytest.mark.parametrize("module", MODULES)
each_function = pytest.mark.parametrize("name", CORE)


@cache
def cells(path):
    return nbformat.read(path, as_version=4).cells


@cache
def code(path):
    """Each code cell's syntax tree, and its tags."""
    return [
        (ast.parse(cell.source), cell.metadata.get("tags", []))
        for cell in cells(path)
        if cell.cell_type == "code"
    ]


@cache
def written():
    """Each function of a core cell, with its chapter and the cell's place among the code."""
    return [
        (function, path, i)
        for path in CHAPTERS
        for i, (tree, tags) in enumerate(code(path))
        if "core" in tags
        for function in functions(tree)
    ]


def home(name):
    places = [place for place in written() if place[0].name == name]
    assert len(places) == 1, f"{len(places)} cells tagged core define {name}"
    return places[0]


@cache
def bare(function):
    """A function's text, without annotations and docstrings."""
    function = deepcopy(function)
    for node in ast.walk(function):
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.FunctionDef):
            node.returns = None
            node.body = node.body[bool(ast.get_docstring(node)) :] or [ast.Pass()]
    return ast.unparse(function)


@cache
def read(tree):
    return {
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)
    }


def bindings(tree):
    """Yield each global name that code binds, with its full name if it is imported."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((a.asname or a.name, start + a.name) for a in node.names)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, None
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, None
        elif not isinstance(node, ast.comprehension):
            yield from bindings(node)


@cache
def needs(name):
    """The names that a core function takes from its module, with their full names."""
    module, function = CORE[name]
    bound = dict(bindings(MODULES[module]))
    return {
        used: bound[used] or f"synthlib.core.{module}.{used}"
        for used in read(ast.parse(bare(function))) & bound.keys()
    }


def with_those_they_call(names):
    found = set(names) & CORE.keys()
    called = {used for name in found for used in needs(name)} & CORE.keys()
    return found if called <= found else with_those_they_call(found | called)


@each_module
def test_the_core_holds_only_functions_of_numpy_and_scipy(module):
    _docstring, *body = MODULES[module].body
    assert all(
        isinstance(n, ast.Import | ast.ImportFrom | ast.FunctionDef) for n in body
    )
    allowed = r"(numpy|scipy|typing|collections\.abc|synthlib\.core)\b"
    for _, source in bindings(MODULES[module]):
        assert source is None or re.match(allowed, source)
    for node in ast.walk(MODULES[module]):
        assert not isinstance(node, ast.Raise | ast.Assert | ast.Try), node.lineno


def test_the_cells_and_the_core_define_the_same_names_once():
    in_core = Counter(f.name for tree in MODULES.values() for f in functions(tree))
    assert set(in_core.values()) == {1}
    assert Counter(function.name for function, *_ in written()) == in_core
    assert not in_core.keys() & set(dir(builtins))


@each_function
def test_a_function_is_its_cell(name):
    assert bare(home(name)[0]) == bare(CORE[name][1])


@each_function
def test_the_names_in_a_function_mean_the_same_in_its_chapter(name):
    _, path, _ = home(name)
    for used, source in needs(name).items():
        meanings = {
            imported or ("core" in tags and source)
            for tree, tags in code(path)
            for bound, imported in bindings(tree)
            if bound == used
        }
        assert meanings == {source}, used


@each_function
def test_a_later_cell_uses_the_function(name):
    _, path, i = home(name)
    later = [read(tree) for tree, tags in code(path)[i + 1 :] if "core" not in tags]
    assert name in with_those_they_call(set().union(*later))


@cache
def run_by_the_library():
    names = set()
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("core/*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        used = read(tree)
        names |= {
            source.rpartition(".")[2]
            for name, source in bindings(tree)
            if name in used and (source or "").startswith("synthlib.core.")
        }
    return with_those_they_call(names)


@each_function
def test_the_library_runs_the_function_or_the_chapter_asserts_that_it_agrees(name):
    asserting = [
        read(tree)
        for tree, _ in code(home(name)[1])
        if any(isinstance(node, ast.Assert) for node in ast.walk(tree))
    ]
    compared = with_those_they_call(set().union(*asserting))
    assert name in run_by_the_library() | compared


@each_chapter
def test_a_core_cell_is_visible_and_holds_only_functions(path):
    for tree, tags in code(path):
        if "core" in tags:
            assert tags == ["core"]
            assert tree.body == functions(tree)


@each_chapter
def test_the_first_cell_after_a_theorem_is_a_core_cell(path):
    waiting = []
    for cell in cells(path):
        if cell.cell_type == "markdown":
            waiting += THEOREM.findall(cell.source)
        elif waiting:
            assert len(waiting) == 1, f"no cell follows {waiting[0]}"
            assert "core" in cell.metadata.get("tags", []), waiting.pop()
            waiting.clear()
    assert not waiting


@each_chapter
def test_a_chapter_imports_from_the_core_only_what_the_reader_has_met(path):
    for tree, _ in code(path):
        for _, source in bindings(tree):
            if (source or "").startswith("synthlib.core."):
                assert home(source.rpartition(".")[2])[1] < path, source


@each_chapter
def test_a_chapter_does_not_type_a_core_function_again(path):
    def body(function):
        return bare(function).partition("\n")[2]

    bodies = {body(function) for _, function in CORE.values()}
    for tree, tags in code(path):
        if "core" not in tags:
            own = {name for name, source in bindings(tree) if source is None}
            assert not own & CORE.keys()
            assert not [f.name for f in functions(tree) if body(f) in bodies]


@each_chapter
def test_a_chapter_asserts_something(path):
    nodes = (node for tree, _ in code(path) for node in ast.walk(tree))
    assert any(isinstance(node, ast.Assert) for node in nodes)


def test_the_core_page_lists_every_module_and_leads_from_each_theorem_to_its_cell():
    page = (BOOK / "core.md").read_text("utf-8")
    assert sorted(re.findall(r"\{core-listing\} (\w+)", page)) == list(MODULES)
    rows = re.findall(r"^\| \{prf:ref\}`(thm-[\w-]+)`(.*)", page, re.M)
    listed = {label: re.findall(r"\.core\.\w+\.(\w+)`", row) for label, row in rows}
    defined = {}
    for path in CHAPTERS:
        for i, cell in enumerate(cells(path)):
            for label in THEOREM.findall(cell.source):
                after = next(c for c in cells(path)[i:] if c.cell_type == "code")
                defined[label] = [f.name for f in functions(ast.parse(after.source))]
    assert listed.keys() == defined.keys()
    assert not [label for label in listed if set(defined[label]) - set(listed[label])]


def test_the_core_pages_example_runs():
    [example] = re.findall(
        r"```pycon\n(.*?)```", (BOOK / "core.md").read_text("utf-8"), re.S
    )
    test = doctest.DocTestParser().get_doctest(example, {}, "core.md", None, 0)
    assert not doctest.DocTestRunner().run(test).failed
