"""tools/refresh.py stores new outputs, and leaves a failing notebook as it was."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_notebook
from refresh import slowest_first

SCRIPT = Path(__file__).parents[2] / "tools" / "refresh.py"


def notebook(path, source):
    nbformat.write(new_notebook(cells=[new_code_cell(source)]), path)
    return path


def test_one_failure_stops_no_other_notebook(tmp_path):
    bad = notebook(tmp_path / "bad.ipynb", "print('half done'); 1 / 0")
    good = notebook(tmp_path / "good.ipynb", "print(6 * 7)")
    before = bad.read_bytes()
    # The script keeps its record beside its own folder, so run a copy.
    copy = shutil.copytree(SCRIPT.parent, tmp_path / "tools") / SCRIPT.name
    run = subprocess.run(
        [sys.executable, copy, bad, good], capture_output=True, text=True
    )
    assert run.returncode == 1
    assert "ZeroDivisionError" in run.stderr
    assert "left unchanged: bad.ipynb\n" in run.stderr
    assert bad.read_bytes() == before
    assert nbformat.read(good, 4).cells[0].outputs[0].text == "42\n"
    assert list(json.loads((tmp_path / "_build/seconds.json").read_text())) == [
        "good.ipynb"
    ]


def test_the_unknown_and_the_slow_start_first(tmp_path):
    sources = {"fast": "1" * 99, "slow": "1", "new": "1", "new and large": "1" * 9}
    paths = [notebook(tmp_path / name, source) for name, source in sources.items()]
    order = slowest_first(paths, {"fast": 2, "slow": 50})
    assert [path.name for path in order] == ["new and large", "new", "slow", "fast"]
