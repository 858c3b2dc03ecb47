"""Three plain resolvers that fit no model of the whole network: ``spanning``, ``partial`` and ``granger``.

They are quick, find no hidden nodes and give no confidence. ``auto`` checks the likelihood fit against their like.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from topostream import Edge, Mask, Node, Problem, RealArray, Resolver, Topology, hookimpl
from topostream_plugins.resolvers.baselines.autoregression import SparseAutoregression, direction_of
from topostream_plugins.resolvers.baselines.covariances import (
    correlation,
    partial_correlation,
    spanning_tree,
    step_covariance,
    step_error,
    white_error,
)
from topostream_plugins.resolvers.significance import chance_above, critical_z, pair_alpha


class SpanningTree(Resolver):
    """The tree that joins channels whose steps are most alike: for chains, rivers and other radial networks."""

    name = "spanning"

    span: int = Field(1, ge=1, le=32)
    """The rows that a step spans. Raise it for noisy, rounded or oversampled sensors."""

    def resolve(self, problem: Problem) -> Topology:
        # Channels that others determine are as good as any here, since nothing is inverted.
        spectrum = problem.unreduced or problem.spectrum
        likeness = correlation(step_covariance(spectrum, problem.band, self.span))
        error = step_error(problem.spectrum, problem.band, self.span).max()
        reason = "Of the tree with the greatest correlation of steps, the edges that chance would not give are kept."
        return _graph(spectrum.channels, likeness, error, problem.alpha, reason, among=spanning_tree(likeness))


class PartialCorrelation(Resolver):
    """Links between channels whose steps stay alike once all the others are accounted for."""

    name = "partial"

    span: int = Field(1, ge=1, le=32)
    """The rows that a step spans. Raise it for noisy, rounded or oversampled sensors."""
    min_strength: float = Field(0.1, ge=0, lt=1)
    """The least partial correlation of a link. On a long real recording every pair is significant."""

    def resolve(self, problem: Problem) -> Topology:
        spectrum = problem.spectrum
        partial = partial_correlation(step_covariance(spectrum, problem.band, self.span))
        error = step_error(spectrum, problem.band, self.span).max()
        reason = f"A link needs a significant partial correlation of steps, of {self.min_strength:g} or more."
        return _graph(spectrum.channels, partial, error, problem.alpha, reason, among=partial >= self.min_strength)


class Granger(Resolver):
    """Directed links from each channel whose past helps to predict another, chosen one by one."""

    name = "granger"

    lags: int = Field(3, ge=1, le=15)
    """The longest delay of a link, in samples."""

    def resolve(self, problem: Problem) -> Topology:
        spectrum, n = problem.spectrum, len(problem.spectrum.channels)
        error = white_error(spectrum, problem.band)
        # Each pair is tested in two directions, at each lag, and for either sign.
        tests = 4 * self.lags
        threshold = critical_z(pair_alpha(problem.alpha, n) / tests) * error
        drives = SparseAutoregression.fit(spectrum, problem.band, self.lags, threshold).lagged.T
        strengths = np.maximum(drives, drives.T)
        edges = [
            Edge(
                spectrum.channels[i],
                spectrum.channels[j],
                float(strengths[i, j]),
                tests * chance_above(strengths[i, j] / error),
                direction_of(drives[i, j] > threshold, drives[j, i] > threshold),
            )
            for i, j in np.argwhere(np.triu(strengths > threshold)).tolist()
        ]
        reason = f"A link needs a partial correlation above {threshold:.2g} at a lag of {self.lags} or less."
        method = {"threshold": threshold, "reasons": [reason]}
        return Topology(tuple(map(Node, spectrum.channels)), tuple(edges), method=method)


def _graph(
    names: Sequence[str], strengths: RealArray, error: float, alpha: float, reason: str, *, among: Mask
) -> Topology:
    """The pairs ``among`` some whose strength is significantly above zero."""
    threshold = max(critical_z(pair_alpha(alpha, len(names))), 0) * error
    edges = [
        Edge(names[i], names[j], float(strengths[i, j]), chance_above(strengths[i, j] / error))
        for i, j in np.argwhere(np.triu(among & (strengths > threshold), 1)).tolist()
    ]
    return Topology(tuple(map(Node, names)), tuple(edges), method={"threshold": threshold, "reasons": [reason]})


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [SpanningTree, PartialCorrelation, Granger]
