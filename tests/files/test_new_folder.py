import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import synthlib as sl
from synthlib.files.new_folder import new_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and signals")


@posix
def test_an_empty_folder_stays_private_and_current(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir(mode=0o700)
    monkeypatch.chdir(tmp_path / "out")
    with new_folder(Path(".")) as draft:
        (draft / "a").write_text("whole")
    assert os.listdir(".") == ["a"]
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o700
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    def race():
        with new_folder(tmp_path) as draft:
            (draft / "a").write_text("ours")
            (tmp_path / "a").write_text("theirs")

    with pytest.raises(sl.SynthlibError, match="with a in it"):
        race()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


@posix
def test_a_terminated_save_leaves_nothing(tmp_path):
    code = (
        "import importlib.util as util, pathlib, signal, sys\n"
        # The package without its __init__, which takes seconds to import.
        "sys.modules['synthlib'] = util.module_from_spec(util.find_spec('synthlib'))\n"
        "from synthlib.files.new_folder import new_folder\n"
        "with new_folder(pathlib.Path('out')) as draft:\n"
        "    (draft / 'a').write_text('half')\n"
        "    signal.raise_signal(signal.SIGTERM)"
    )
    status = subprocess.call([sys.executable, "-c", code], cwd=tmp_path)
    assert (status, os.listdir(tmp_path)) == (-signal.SIGTERM, [])


def test_the_draft_of_a_killed_save_is_cleared_away(tmp_path):
    (old := tmp_path / f".synthlib-{'3f' * 16}").mkdir()
    (old / "copy_1.csv").write_text("half")
    with new_folder(tmp_path) as draft:
        (draft / "a").write_text("whole")
    assert os.listdir(tmp_path) == ["a"]


def test_a_folder_that_only_resembles_a_draft_is_left(tmp_path):
    (tmp_path / ".synthlib-notes").mkdir()
    with pytest.raises(sl.SynthlibError, match="notes in it"), new_folder(tmp_path):
        pass
