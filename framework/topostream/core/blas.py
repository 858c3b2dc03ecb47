"""Limits BLAS to one thread, safely where solves run on several."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is process-wide, so only the thread that set it lifts it: another would put it back for good."""
    # SciPy brings a BLAS of its own, and a limit reaches only the libraries that are loaded.
    import scipy.linalg  # noqa: F401

    with _lock:
        blas = ThreadpoolController().select(user_api="blas")
        limited = blas.select(filepath=[library["filepath"] for library in blas.info() if library["num_threads"] > 1])
        limit = limited.limit(limits=1)
    with limit:
        yield
