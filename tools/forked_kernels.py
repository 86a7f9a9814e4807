"""Fork the tests' kernels from one process that has imported the large packages.

Each chapter still gets a new process, in which nothing of synthlib has run. It only skips
the imports, which would take as long as a short chapter does.
"""

import multiprocessing
import os
from collections.abc import Mapping, Sequence
from multiprocessing.synchronize import Event
from typing import Any

AVAILABLE = "forkserver" in multiprocessing.get_all_start_methods()
PACKAGES = [
    "ipykernel.kernelapp",
    "matplotlib.pyplot",
    "sklearn.tree",
    "statsmodels.api",
    "statsmodels.formula.api",
    "sympy",
]


class ForkedKernel:
    """Start a kernel as jupyter_client's ``launch_kernel`` does, and stand for its Popen."""

    stdin = stdout = stderr = None

    def __init__(
        self, command: Sequence[str], *, env: Mapping[str, str], cwd: str, **_: Any
    ) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PACKAGES)
        detached, options = context.Event(), command[command.index("-f") :]
        self.process = context.Process(target=_run, args=(options, env, cwd, detached))
        self.process.start()
        # Jupyter stops a kernel by a signal to its group, which must not be the tests'.
        if not detached.wait(timeout=120):
            raise RuntimeError("The kernel did not start.")
        self.pid, self.kill = self.process.pid, self.process.kill
        self.terminate = self.process.terminate

    def poll(self) -> int | None:
        """Give the exit code, or None while the kernel runs."""
        return self.process.exitcode

    def wait(self) -> int | None:
        """Wait for the exit code."""
        self.process.join()
        return self.poll()


def _run(options: list[str], env: Mapping[str, str], cwd: str, detached: Event) -> None:
    import matplotlib
    import pandas as pd
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()
    detached.set()
    os.chdir(cwd)
    os.environ.update(env)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # as nbval asks
    # These two take their defaults from where they are imported, which was not a kernel.
    pd.set_option("display.max_columns", 20)
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    # nbval does not compare images. Each is still drawn, but not again to trim its margins.
    untrimmed = "--InlineBackend.print_figure_kwargs={'bbox_inches': None}"
    launch_new_instance([*options, untrimmed])
