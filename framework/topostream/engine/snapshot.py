"""A stream at one moment. Solving it takes no lock and changes nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from topostream.core.blas import single_threaded
from topostream.core.errors import InputError
from topostream.core.hidden_ids import name_hidden_nodes
from topostream.core.sites import Site
from topostream.core.topology import Topology
from topostream.engine.accounting import accounted_quality, doubted_where_held, observed_nodes
from topostream.engine.estimate import Evidence, gather
from topostream.engine.pipeline import Pipeline
from topostream.engine.site_sums import MergedSums, SiteSums, SiteSumsPlan
from topostream.engine.stretches import rows_in, stretches_of
from topostream.engine.sums import StreamSums
from topostream.engine.window import Pane
from topostream.plugin_api.problems import Problem, Progress, SiteProblem, silently
from topostream.plugin_api.stages import Accumulator


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A stream's sums at one moment, and what conditioning had seen by then."""

    pipeline: Pipeline
    channels: tuple[str, ...] = ()
    sites: tuple[Site, ...] = ()
    samples: int = 0
    rate: float | None = None
    time: str | None = None
    warnings: tuple[str, ...] = ()
    cleaning_notes: frozenset[str] = frozenset()
    """Those of the warnings that are true only of a result that comes from the spectrum."""
    other_columns: tuple[str, ...] = ()
    """The signals that are no channels, because they measure another quantity."""
    mixture_notes: tuple[str, ...] = ()
    """Warnings that those are not used. They are dropped if each is part of a node."""
    quality: Mapping[str, Any] = field(default_factory=dict)
    panes: tuple[Pane[Accumulator], ...] = ()
    site_panes: tuple[Pane[SiteSums], ...] = ()
    plan: SiteSumsPlan | None = None

    def holding(self, sums: StreamSums) -> Self:
        """This moment, with the panes of ``sums``."""
        site_panes = tuple(sums.sites.panes()) if sums.sites else ()
        return replace(self, panes=tuple(sums.spectral.panes()), site_panes=site_panes, plan=sums.plan)

    @property
    def rows(self) -> float:
        """The weight of the rows that are remembered."""
        return rows_in(self.panes) or rows_in(self.site_panes)

    @cached_property
    def evidence(self) -> Evidence:
        """The spectrum, and how its rows and channels were chosen."""
        return gather(self.panes, self.channels, self.pipeline.estimator, self.quality)

    def solve(self, previous: Topology | None = None, *, progress: Progress = silently) -> Topology:
        """The graph. With ``previous``, the resolver starts from it and hidden nodes keep its ids."""
        spectral_problems: list[Problem | None] = []

        def spectral() -> Problem | None:
            spectral_problems[:] = spectral_problems or [self._problem(previous, progress)]
            return spectral_problems[0]

        # On matrices of this size, BLAS threads spend longer waiting for each other than working.
        with single_threaded():
            found, resolver, settings = None, self.pipeline.resolver, self.pipeline.settings
            if self.plan and self.site_panes:
                found = resolver.resolve_sites(
                    SiteProblem(
                        self.sites,
                        MergedSums(self.plan, self.site_panes),
                        spectral,
                        [MergedSums(self.plan, panes) for panes in stretches_of(self.site_panes)],
                        rate=self.rate,
                        alpha=settings.alpha,
                        prior=self.pipeline.prior,
                        previous=previous,
                        effort=settings.effort,
                        progress=progress,
                    )
                )
            if found is None:
                found = resolver.resolve(problem) if (problem := spectral()) else self._collecting()
            return self._completed(found, previous, from_spectrum=bool(spectral_problems))

    def _collecting(self) -> Topology:
        return Topology((), status="collecting", samples_needed=self.samples + self.evidence.rows_lacking)

    def _completed(self, found: Topology, previous: Topology | None, *, from_spectrum: bool) -> Topology:
        """The resolver's answer with a node for every site, held to the prior, and with the stream's own account."""
        evidence, linked = self.evidence, frozenset().union(*found.pairs)
        # Columns that the user chose stay nodes, even if they are copies.
        copies = evidence.copies if from_spectrum and not self.pipeline.settings.columns else {}
        observed = observed_nodes(found, self.channels, self.sites, copies)
        read = {name for node in found.nodes if not node.hidden for name in (node.id, *node.channels)}
        found = replace(found, nodes=(*observed, *(node for node in found.nodes if node.hidden)))
        found = doubted_where_held(found, self.quality) if from_spectrum else found
        found = self.pipeline.prior.enforce(found, evidence.spectrum)
        placed = {name for node in observed for name in node.channels}
        unplaced = not (placed and placed.issuperset(self.other_columns))
        left_out = [sentence for name, sentence in evidence.left_out.items() if name not in linked]
        return replace(
            name_hidden_nodes(found, previous),
            warnings=(
                *(self.mixture_notes if unplaced else ()),
                *(note for note in self.warnings if from_spectrum or note not in self.cleaning_notes),
                *((*left_out, *evidence.warnings) if from_spectrum else ()),
                *found.warnings,
            ),
            samples=self.samples,
            resolver=self.pipeline.resolver.name,
            quality=accounted_quality(evidence.quality if from_spectrum else self.quality, read, linked),
            settings=self.pipeline.describe(),
            time=self.time,
            spectrum=evidence.spectrum,
        )

    def _problem(self, previous: Topology | None, progress: Progress) -> Problem | None:
        pipeline, evidence = self.pipeline, self.evidence
        if evidence.spectrum is None:
            return None
        return Problem(
            evidence.spectrum,
            pipeline.decomposer,
            alpha=pipeline.settings.alpha,
            band=self._band(),
            prior=pipeline.prior.among(evidence.spectrum.channels),
            relative=evidence.relative,
            previous=previous,
            stretches=evidence.stretches,
            effort=pipeline.settings.effort,
            progress=progress,
            unreduced=evidence.unreduced,
            oscillations_removed=bool(self.quality.get("oscillations")),
            rate=self.rate,
        )

    def _band(self) -> tuple[float, float]:
        if self.pipeline.settings.band is None:
            return 0.0, math.pi
        low, high = self.pipeline.settings.band
        nyquist = (self.rate or 1.0) / 2
        if low >= nyquist:
            unit = "Hz" if self.rate else "cycles a sample (give --rate to use Hz)"
            raise InputError(f"The band starts at {low:g}, but these samples reach only {nyquist:g} {unit}.")
        return math.pi * low / nyquist, math.pi * min(high / nyquist, 1.0)
