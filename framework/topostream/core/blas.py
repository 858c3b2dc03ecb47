"""Limits BLAS to one thread, safely where several threads ask for that at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_holders = 0
_threads_before: dict[LibController, int] = {}


@contextmanager
def single_threaded() -> Iterator[None]:
    """A context in which BLAS uses one thread.

    The limit is process-wide, so the user's own settings come back when the last thread leaves the context.
    """
    global _holders
    libraries = _libraries()
    with _lock:
        _holders += 1
        for library in libraries:
            if (threads := library.num_threads or 1) > 1:
                _threads_before[library] = threads
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            while _threads_before and not _holders:
                library, threads = _threads_before.popitem()
                library.set_num_threads(threads)


@cache
def _libraries() -> list[LibController]:
    """NumPy's and SciPy's BLAS. They are looked for once, since that takes milliseconds."""
    # SciPy brings a BLAS of its own, and a limit reaches only the libraries that are loaded.
    import scipy.linalg  # noqa: F401

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
