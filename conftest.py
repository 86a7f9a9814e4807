"""Settings that the tests and the docstring examples share."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from forked_kernels import AVAILABLE, ForkedKernel
from hypothesis import settings
from jupyter_client.launcher import launch_kernel
from jupyter_client.provisioning import local_provisioner
from side_studies import environment, record_of

import synthlib as sl

# Two test workers, which inherit this, would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(np=np, pd=pd, sl=sl)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item: pytest.Item) -> Iterator[None]:
    """Start a chapter's kernel quickly, and have it replay its side studies."""
    if item.path.suffix != ".ipynb":
        return (yield)
    with TemporaryDirectory() as scratch:
        variables = environment("replay", record_of(item.path), Path(scratch))
        launch = ForkedKernel if AVAILABLE else launch_kernel
        with (
            patch.dict(os.environ, variables),
            patch.object(local_provisioner, "launch_kernel", launch),
        ):
            return (yield)
