"""The ``jump`` detector: names a line from the step that its opening makes.

>>> import numpy as np
>>> from topostream import Engine, simulate
>>> table, engine = simulate.phasors(6).with_trip(100).table(130), Engine()
>>> for batch in table.to_batches():
...     engine.update(batch)
>>> watch = Jump().start(WatchedGrid(engine.sites, engine.rate))
>>> rows = np.column_stack([table[name] for name in watch.columns])
>>> (alert,) = watch.update(rows, 0, np.zeros(len(rows), int))
>>> alert.changes[0].kind, alert.changes[0].sample
('edge_removed', 100)
"""

from collections.abc import Collection

from pydantic import Field

from topostream import Coverage, Detector, PowerNetwork, Watch, WatchedGrid, hookimpl


class Jump(Detector):
    """Names a line that opens or closes from its lost current or the jump of the voltage phasors."""

    preference = 10

    threshold: float = Field(8.0, gt=0)
    """How many times more sharply than usual a voltage must move for its frame to be examined."""
    hold: float = Field(0.2, ge=0, le=10)
    """The seconds for which a jump of the voltages must last. A lost current is not held."""
    all_metered: bool = True
    """Whether every bus has a PMU. If not, and there is no model, a jump of the voltages names no line."""

    def start(self, grid: WatchedGrid) -> Watch | None:
        from topostream_plugins.detectors.jump.sensors import Sensors
        from topostream_plugins.detectors.jump.watch import JumpWatch

        if sum(len(site.voltages) for site in grid.sites) < 2:
            return None
        return JumpWatch(
            grid, Sensors(grid.sites), threshold=self.threshold, hold=self.hold, all_metered=self.all_metered
        )

    def coverage(self, model: PowerNetwork, metered: Collection[str], more: int) -> Coverage:
        from topostream_plugins.detectors.jump.coverage import coverage

        return coverage(model, metered, more)


@hookimpl
def topostream_detectors() -> list[type[Detector]]:
    return [Jump]
