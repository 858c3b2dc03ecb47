"""Limits BLAS to one thread, safely where several threads ask for that at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@contextmanager
def single_threaded() -> Iterator[None]:
    """A context in which BLAS uses one thread. The user's own settings come back after it.

    The limit is process-wide, so only the thread that set it lifts it: another would put it back for good.
    """
    blas = _libraries()
    with _lock:
        threaded = [library.filepath for library in blas.lib_controllers if library.num_threads > 1]
        limit = blas.select(filepath=threaded).limit(limits=1) if threaded else nullcontext()
    with limit:
        yield


@cache
def _libraries() -> ThreadpoolController:
    """NumPy's and SciPy's BLAS. They are looked for once, since that takes milliseconds."""
    # SciPy brings a BLAS of its own, and a limit reaches only the libraries that are loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")
