"""Runs tasks on Dask workers, or in this process."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from topostream.core.errors import InputError

PATIENCE_SECONDS = 30

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Cluster:
    client: Any = None
    """A `distributed.Client`; None to work in this process."""

    @property
    def threads(self) -> int:
        return max(1, sum(self.client.nthreads().values())) if self.client else 1

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], doing: str) -> Iterator[Result]:
        """The results in order. Only a few are under way at a time, so that they cannot pile up in memory."""
        from rich.console import Console
        from rich.progress import track

        results = self._submitted(task, items) if self.client else map(task, items)
        console = Console(stderr=True)
        yield from track(results, doing, len(items), console=console, transient=True, disable=not sys.stderr.isatty())

    def _submitted(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        ahead, running = 4 * self.threads, []
        for item in items:
            running.append(self.client.submit(task, item, pure=False))
            if len(running) > ahead:
                yield running.pop(0).result()
        while running:
            yield running.pop(0).result()


@contextmanager
def connect(address: str | None) -> Iterator[Cluster]:
    """``address`` is a scheduler's, "local" for a worker process on each core, or None for no workers."""
    if address is None:
        yield Cluster()
        return
    if address != "local" and not address.startswith(("tcp://", "tls://")):
        raise InputError(f"--dask takes local or tcp://HOST:PORT, not {address!r}.")
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs Dask; install it with: pip install 'topostream[dask]'") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        scheduler = stack.enter_context(_local_cluster()) if address == "local" else address
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=PATIENCE_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask worker answers at {address}; check the scheduler and workers: {error}") from None
        try:
            yield Cluster(client)
        except distributed.KilledWorker:
            raise InputError(
                "Workers keep dying on one task; give them more memory or choose fewer channels."
            ) from None
        except distributed.client.FutureCancelledError:
            raise InputError(f"The connection to the Dask scheduler at {address} was lost; run again.") from None


def _local_cluster() -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        # A heartbeat that meets the shutdown is logged as an error. Real failures come back as exceptions.
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
