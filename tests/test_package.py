import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import synthlib as sl

PACKAGE = Path(sl.__file__).parent
ROOT = Path(__file__).parent.parent
# Each part may import those below it, except for the pairs in APART.
ORDER = [
    "cli",
    "studies",
    "evaluation",
    "synthesis",
    "exact",
    "combining",
    "combining.fitted",
    "release",
    "model",
    "files",
    "checks",
    "core",
]
APART = {("synthesis", "exact"), ("synthesis", "combining")}


def test_importing_loads_no_heavy_optional_package():
    code = "import sys, synthlib; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "synthlib" in loaded
    assert not {"statsmodels", "sklearn", "sympy", "matplotlib"} & set(loaded)


def part_of(module):
    inside = [part for part in ORDER if f"{module}.".startswith(f"synthlib.{part}.")]
    return max(inside, key=len, default=None)


def test_imports_point_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        own = part_of(".".join(path.relative_to(PACKAGE.parent).parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                used = {part_of(f"{node.module}.{name.name}") for name in node.names}
                for other in used - {None}:
                    assert ORDER.index(other) >= ORDER.index(own), (path, other)
                    assert (own, other) not in APART, (path, other)


@pytest.mark.parametrize("name", sorted(set(sl.__all__) - {"datasets"}))
def test_every_public_name_has_an_example_and_an_api_entry(name):
    assert ">>>" in inspect.getdoc(getattr(sl, name))
    assert f"synthlib.{name}\n" in (ROOT / "book" / "api.md").read_text("utf-8")


def test_warnings_point_at_the_callers_line():
    with pytest.warns(sl.SynthlibWarning) as caught:
        sl.combine([1, 1], [1, 1], rule="partial")
    assert caught[0].filename == __file__
