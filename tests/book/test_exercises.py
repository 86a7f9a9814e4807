"""Each check passes with the book's solution, and fails with the reader's blank."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import nbformat
import pytest

from synthlib.notebook import check

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted((ROOT / "book").glob("[0-9]*.ipynb"))


def generate(folder):
    subprocess.run(
        [sys.executable, ROOT / "tools" / "exercises.py", folder], check=True
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    generate(found := tmp_path_factory.mktemp("exercises"))
    return found


@cache
def read(path):
    return nbformat.read(path, as_version=4).cells


def tagged(path, tag):
    return [cell for cell in read(path) if tag in cell.metadata.get("tags", [])]


def prose(path):
    return "\n".join(cell.source for cell in read(path) if cell.cell_type == "markdown")


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem[:2])
class TestChapter:
    def test_every_check_passes_with_the_solution(self, path):
        # nbval makes sure that these stored outputs are what the cells print.
        lines = [
            line
            for c in tagged(path, "check")
            for line in c.outputs[0].text.splitlines()
        ]
        assert lines
        assert all(line.startswith("Right: ") for line in lines)

    def test_every_check_fails_with_the_blank(self, path, folder, capsys):
        blanks, checks = (tagged(folder / path.name, tag) for tag in ("blank", "check"))
        assert len(blanks) == len(checks) == len(tagged(path, "check"))
        for blank, judge in zip(blanks, checks, strict=True):
            for source in (blank.source, blank.source.replace("...", "-1")):
                exec(f"{source}\n{judge.source}", {"check": check})
                lines = capsys.readouterr().out.splitlines()
                assert len(lines) == len(source.splitlines())
                assert all(line.startswith("Not yet: ") for line in lines)

    def test_every_computed_solution_has_a_check_and_is_withheld(self, path, folder):
        reader = read(folder / path.name)
        cells, start = read(path), None
        for i, cell in enumerate(cells):
            if "{solution-start}" in cell.source:
                start = i
            elif "{solution-end}" in cell.source:
                code = [c for c in cells[start:i] if c.cell_type == "code"]
                assert not code or "check" in code[-1].metadata.get("tags", [])
                assert not {c.source for c in code} & {c.source for c in reader}
        assert not any("**Solution.**" in cell.source for cell in reader)

    def test_the_text_is_plain_markdown_and_keeps_every_exercise_and_section(
        self, path, folder
    ):
        text, source = prose(folder / path.name), prose(path)
        myst = r"\{[\w:]+\}`|(?:```|:::)\{|^:\w+:|^\(\S+\)=$|\$\$ \(|%s"
        assert re.findall(myst, text, re.M) == []
        assert re.findall("^## ", text, re.M) == re.findall("^## ", source, re.M)
        assert re.findall(r"\*\*Exercise: (.*)\*\*", text) == re.findall(
            r"\{exercise\} (.*)", source
        )


def test_a_readers_work_is_never_overwritten(folder, tmp_path):
    (mine := tmp_path / CHAPTERS[0].name).write_text("my answers")
    generate(tmp_path)
    assert mine.read_text() == "my answers"
    assert len(list(tmp_path.iterdir())) == len(CHAPTERS)
