import gc
import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import warm_start

# Tests run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keeps all that is imported out of garbage collections, whose pauses would upset the tests of live feeds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session")
def datasets():
    """The folder of public recordings, which the repository does not hold."""
    if not (folder := os.environ.get("TOPOSTREAM_DATASETS")):
        pytest.skip("TOPOSTREAM_DATASETS is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def cli():
    """Runs the command in a process of its own, which starts warm."""

    def run(*arguments, **options):
        command = [warm_start.python(), "-m", "topostream", *map(str, arguments)]
        return subprocess.run(command, **{"capture_output": True, "text": True, "timeout": 240} | options)

    return run
