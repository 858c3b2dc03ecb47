"""Record batches in, a topology out."""

from typing import Any

import pyarrow as pa

from topostream.core.arrays import State
from topostream.core.sites import Site
from topostream.core.topology import Topology
from topostream.engine.intake import Intake
from topostream.engine.snapshot import Snapshot
from topostream.plugin_api.settings import Settings


class Engine:
    """Learns one stream's graph. Taking rows is cheap and needs fixed memory; the work is done by `topology`.

    Args:
        settings: What to start from; by default, the defaults.
        **overrides: Fields of `Settings`, which take the place of those in ``settings``.

    Example:
        >>> from topostream import Engine, simulate
        >>> engine = Engine(resolver="real")
        >>> for batch in simulate.thermal(5).table(2000).to_batches(500):
        ...     engine.update(batch)
        >>> engine.topology().samples
        2000
    """

    def __init__(self, settings: Settings | None = None, /, **overrides: Any) -> None:
        self.settings = (settings or Settings()).replace(**overrides)
        self._intake = Intake(self.settings)

    @property
    def samples(self) -> int:
        """The rows received, less repeats and those outside the chosen times."""
        return self._intake.samples

    @property
    def channels(self) -> tuple[str, ...]:
        """The columns whose spectrum is estimated."""
        return self._intake.channels

    @property
    def schema(self) -> pa.Schema | None:
        """The columns that the first batch fixed, or None before it."""
        return self._intake.schema

    @property
    def sites(self) -> tuple[Site, ...]:
        """The places where the columns are measured, as far as their names and metadata tell."""
        return self._intake.sites

    @property
    def rate(self) -> float | None:
        """Samples a second, if the times so far or the settings tell."""
        return self._intake.rate

    def update(self, batch: pa.RecordBatch) -> None:
        """Take the next rows. The first batch fixes the columns; a batch that is refused changes nothing."""
        self._intake.update(batch)

    def check(self, batch: pa.RecordBatch) -> None:
        """Raise the `InputError` with which `update` would refuse ``batch``. Changes nothing."""
        self._intake.check(batch)

    def topology(self) -> Topology:
        """The graph from the rows so far. Asking changes no later answer."""
        return self.snapshot().solve()

    def quality(self) -> dict[str, Any]:
        """The rate, gaps and each channel's health, without a solve."""
        return self._intake.quality()

    def snapshot(self) -> Snapshot:
        """The stream as it is now, to be solved while more rows arrive."""
        return self._intake.snapshot()

    def state(self) -> State:
        """Everything that an engine with the same settings needs to continue, as arrays and JSON values."""
        return self._intake.state()

    def restore(self, state: State) -> None:
        """Continue from what `state` returned."""
        self._intake.restore(state)
