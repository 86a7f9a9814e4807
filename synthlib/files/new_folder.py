"""Make a folder that appears whole or not at all, and that overwrites nothing."""

import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from synthlib.errors import SynthlibError

_DRAFT = ".synthlib-" + "[0-9a-f]" * 32


def check_free(folder: Path, but: str = _DRAFT) -> None:
    """Refuse a place that already holds something, other than drafts."""
    held = (
        [x.name for x in folder.iterdir() if not x.match(but)]
        if folder.is_dir()
        else None
    )
    if folder.is_symlink() or held or (held is None and folder.exists()):
        what = f" with {min(held)} in it" if held else ""
        raise SynthlibError(
            f"{folder} exists{what}, and is never overwritten. Name a new folder."
        )


@contextmanager
def new_folder(folder: Path, last: str = "") -> Iterator[Path]:
    """Give a draft folder to fill, whose files reach `folder` only once all are whole.

    An empty folder that exists is filled and not replaced, so that it keeps its permissions
    and stays anyone's current folder. The file named `last` then comes last.
    """
    try:
        check_free(folder)
        exists = folder.exists()
        draft = (folder if exists else folder.parent) / f".synthlib-{uuid.uuid4().hex}"
        with _unwound_by_signals(), ExitStack() as undo:
            undo.callback(shutil.rmtree, draft, ignore_errors=True)
            draft.mkdir(parents=True)
            # A killed save leaves its draft, which must not be published. Moved first, it
            # goes at a stroke, so a save that is still running fails and is not left partial.
            for old in set(folder.glob(_DRAFT)) - {draft}:
                shutil.rmtree(old.rename(draft / old.name))
            yield draft
            check_free(folder, but=draft.name)
            if exists:
                for file in sorted(draft.iterdir(), key=lambda file: file.name == last):
                    undo.callback((folder / file.name).unlink, missing_ok=True)
                    file.rename(folder / file.name)
                draft.rmdir()
            else:
                draft.rename(folder)
            undo.pop_all()
    except OSError as error:
        raise SynthlibError(
            f"Cannot write {folder}: {error.strerror or error}."
        ) from None


@contextmanager
def _unwound_by_signals() -> Iterator[None]:
    """Let a signal that would end the process at once wait for the cleaning up."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise SystemExit(128 + number)

    fatal = [
        number
        for number in signal.Signals
        if number.name in ("SIGTERM", "SIGHUP")
        and signal.getsignal(number) == signal.SIG_DFL
        and threading.current_thread() is threading.main_thread()
    ]
    try:
        for number in fatal:
            signal.signal(number, stop)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
