"""All of one stream's running sums: the estimator's, and those that the resolver keeps of the raw columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from topostream.conditioning import Block, RawBlock
from topostream.conditioning.stream import ConditionedStream
from topostream.core.arrays import State
from topostream.engine.pipeline import Pipeline
from topostream.engine.site_sums import SiteSums, SiteSumsPlan
from topostream.engine.window import Memory, Retention
from topostream.plugin_api.stages import Accumulator

MAX_STRETCHED_CHANNELS = 200
MAX_STRETCHED_COLUMNS = 1500
"""Sums grow with the square of the channels, and of the raw columns. Larger ones are not kept in stretches."""


@dataclass(frozen=True, eq=False)
class StreamSums:
    """The memories of one stream, which take the same rows."""

    spectral: Memory[Accumulator]
    estimating: bool
    """False if the resolver needs no spectrum. Then `spectral` only counts the rows that pass."""
    plan: SiteSumsPlan
    sites: Memory[SiteSums] | None

    @classmethod
    def start(
        cls,
        pipeline: Pipeline,
        stream: ConditionedStream,
        retention: Retention,
        spectral_memory: type[Memory[Accumulator]] = Memory,
    ) -> Self:
        """Empty sums for the columns of ``stream``."""
        n = len(stream.layout.channels)
        start = partial(pipeline.estimator.start, n)
        spectral = spectral_memory(start, n, retention, stretched=n <= MAX_STRETCHED_CHANNELS)
        plan = SiteSumsPlan(pipeline.resolver, stream.sites, stream.columns)
        if not (plan.sites and plan.places):
            return cls(spectral, True, plan, None)
        stretched = max(map(len, plan.places.values())) <= MAX_STRETCHED_COLUMNS
        sites = Memory(plan.start, 0, retention, stretched=stretched)
        return cls(spectral, pipeline.resolver.needs_spectrum(plan.sites), plan, sites)

    def take(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if isinstance(block, RawBlock):
                if self.sites:
                    self.sites.take(block)
            elif self.estimating:
                self.spectral.take(block)
            else:
                no_rows = block.values[:0].copy()  # A view would keep the whole frame alive among the recent rows.
                self.spectral.take(replace(block, values=no_rows, gap=block.gap + len(block.values)))

    def fork(self) -> Self:
        """A copy that can take rows without changing this one."""
        return replace(self, spectral=self.spectral.fork(), sites=self.sites and self.sites.fork())

    def after(self, position: int) -> Self:
        """A copy that has no row from before ``position``."""
        return replace(self, spectral=self.spectral.after(position), sites=self.sites and self.sites.after(position))

    def discard(self, rows_before: int) -> None:
        """Forget the sums, as a part of the stream does that began early to fill its lags."""
        self.spectral.discard(rows_before)
        if self.sites:
            self.sites.discard(rows_before)

    def absorb(self, state: State) -> None:
        """Add what the sums of the stream's next part returned from `state`."""
        self.spectral.absorb(state)
        if self.sites:
            self.sites.absorb(state["sites"])

    def state(self) -> State:
        sites = {"sites": self.sites.state(), "site_columns": self.plan.layout()} if self.sites else {}
        return self.spectral.state() | sites

    def restore(self, state: State) -> None:
        """Continue from `state`. Where the resolver now keeps other sums than it did, those start empty."""
        self.spectral.restore(state)
        if self.sites and state.get("site_columns") == self.plan.layout():
            self.sites.restore(state["sites"])
        elif self.sites:
            self.sites.position = self.spectral.position
