"""Execute chapters and store their outputs: ``python tools/refresh.py [NOTEBOOK ...]``."""

import base64
import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from joblib import Parallel, cpu_count, delayed
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from side_studies import environment, record_of

ROOT = Path(__file__).parent.parent
SECONDS = ROOT / "_build" / "seconds.json"  # How long each chapter took when last run.


def refresh(path: Path) -> None:
    """Rewrite one notebook, leaving out whatever would differ between machines."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=600,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    )
    with TemporaryDirectory() as name:
        studies, record = Path(name) / "studies", record_of(path)
        client.execute(env=os.environ | environment("record", studies, Path(name)))
        record.unlink(missing_ok=True)
        if studies.exists():
            record.parent.mkdir(exist_ok=True)
            record.write_bytes(studies.read_bytes())
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    if path.name == "index.ipynb":  # The README shows the front page's figure.
        [figure] = (out for cell in notebook.cells for out in cell.get("outputs", []))
        image = base64.b64decode(figure.data["image/png"])
        (ROOT / "docs" / "coverage.png").write_bytes(image)


def attempt(path: Path) -> tuple[Path, float, str | None]:
    """Refresh a notebook, and return its seconds and any error that stopped it."""
    start, problem = time.monotonic(), None
    try:
        refresh(path)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        problem = str(error)
    return path, time.monotonic() - start, problem


def slowest_first(paths: list[Path], seconds: dict[str, float]) -> list[Path]:
    """Order notebooks so that no core idles at the end. Untimed ones lead, by size."""
    return sorted(
        paths,
        key=lambda path: (seconds.get(path.name, float("inf")), path.stat().st_size),
        reverse=True,
    )


def refresh_all(paths: list[Path]) -> list[Path]:
    """Refresh notebooks, one on each core, and return those that failed."""
    seconds = json.loads(SECONDS.read_text("utf-8")) if SECONDS.exists() else {}
    queue = slowest_first(paths, seconds)
    workers = Parallel(
        min(cpu_count(), len(queue)), batch_size=1, return_as="generator_unordered"
    )
    failed = []
    for path, took, problem in workers(map(delayed(attempt), queue)):
        if problem is None:
            print(f"{took:4.0f} s  {path.name}", flush=True)
            seconds[path.name] = round(took, 1)
        else:
            print(f"{path.name} failed: {problem}", file=sys.stderr, flush=True)
            failed.append(path)
    SECONDS.parent.mkdir(exist_ok=True)
    SECONDS.write_text(json.dumps(seconds), "utf-8")
    return failed


if __name__ == "__main__":
    # The kernels inherit these. Each has one core, which more threads would fight over.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    named = list({Path(name).resolve() for name in sys.argv[1:]})
    if missing := [str(path) for path in named if not path.is_file()]:
        sys.exit(f"No such notebook: {', '.join(missing)}")
    if failures := refresh_all(named or list((ROOT / "book").glob("*.ipynb"))):
        sys.exit(f"Failed, and left unchanged: {', '.join(p.name for p in failures)}")
