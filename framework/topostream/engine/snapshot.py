"""A stream at one moment. Solving it takes no lock and changes nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from topostream.core.blas import single_threaded
from topostream.core.errors import InputError
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.topology import Node, Topology
from topostream.engine.estimate import Evidence, gather
from topostream.engine.pipeline import Pipeline
from topostream.engine.window import Pane
from topostream.plugin_api.problems import Problem


@dataclass(frozen=True, eq=False)
class Snapshot:
    pipeline: Pipeline
    channels: tuple[str, ...]
    panes: tuple[Pane, ...]
    samples: int
    rate: float | None
    time: str | None
    warnings: tuple[str, ...]
    quality: Mapping[str, Any]

    @cached_property
    def evidence(self) -> Evidence:
        return gather(self.panes, self.channels, self.pipeline.estimator, self.quality)

    def solve(self, previous: Topology | None = None) -> Topology:
        """The graph. With ``previous``, the resolver starts from it and hidden nodes keep its ids."""
        # On matrices of this size, BLAS threads spend longer waiting for each other than working.
        with single_threaded():
            found = self._resolve(previous)
        # Channels that were left out of the solve stay in the graph, unconnected.
        nodes = (*map(Node, self.channels), *(node for node in found.nodes if node.hidden))
        found = self.pipeline.prior.enforce(replace(found, nodes=nodes), self.evidence.spectrum)
        return replace(
            name_hidden_nodes(found, previous),
            warnings=(*self.warnings, *self.evidence.warnings, *found.warnings),
            samples=self.samples,
            resolver=self.pipeline.resolver.name,
            quality=self.evidence.quality,
            settings=self.pipeline.describe(),
            time=self.time,
            spectrum=self.evidence.spectrum,
        )

    def _resolve(self, previous: Topology | None) -> Topology:
        pipeline, evidence = self.pipeline, self.evidence
        if evidence.spectrum is None:
            return Topology((), status="collecting", samples_needed=self.samples + evidence.rows_lacking)
        problem = Problem(
            evidence.spectrum,
            pipeline.decomposer,
            alpha=pipeline.settings.alpha,
            band=self._band(),
            prior=pipeline.prior.among(evidence.spectrum.channels),
            relative=evidence.relative,
            previous=previous,
        )
        return pipeline.resolver.resolve(problem)

    def _band(self) -> tuple[float, float]:
        if self.pipeline.settings.band is None:
            return 0.0, math.pi
        low, high = self.pipeline.settings.band
        nyquist = (self.rate or 1.0) / 2
        if low >= nyquist:
            unit = "Hz" if self.rate else "cycles a sample (give --rate to use Hz)"
            raise InputError(f"The band starts at {low:g}, but these samples reach only {nyquist:g} {unit}.")
        return math.pi * low / nyquist, math.pi * min(high / nyquist, 1.0)
