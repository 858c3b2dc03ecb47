"""The ``real`` resolver: links from the sign of the inverse PSD's real part."""

import math

import numpy as np
from pydantic import Field

from topostream import Edge, Node, Problem, Resolver, Topology, hookimpl
from topostream_plugins.resolvers.pooling import pool_real_part
from topostream_plugins.resolvers.significance import chance_above, critical_z


class Real(Resolver):
    """Links of attracting coupling that is faster than the sampling, as in a grid. Finds no hidden nodes."""

    name = "real"

    min_strength: float = Field(0.1, ge=0, lt=1)
    """The least pooled partial coherency of a link. On a long real recording every pair is significant."""

    def resolve(self, problem: Problem) -> Topology:
        names = problem.spectrum.channels
        pooled = pool_real_part(problem.spectrum, problem.band)
        pairs = math.comb(len(names), 2)
        significant = critical_z(problem.alpha / pairs) * pooled.standard_error
        threshold = max(significant, self.min_strength, 1e-9)
        edges = [
            Edge(names[i], names[j], float(strength), _p_value(strength, pooled.standard_error))
            for i, j in np.argwhere(np.triu(pooled.coherency > threshold)).tolist()
            for strength in [pooled.coherency[i, j]]
        ]
        low, high = (frequency / (2 * np.pi) for frequency in pooled.band())
        limit = f"what chance gives at alpha {problem.alpha:g}" if significant > self.min_strength else "min_strength"
        reasons = [
            f"The partial coherency was pooled mostly from {low:.2g} to {high:.2g} cycles a sample, "
            "where channels are most closely tied.",
            f"A link needs a value above {threshold:.2g}, which is {limit}; a shared neighbour gives a negative one.",
        ]
        method = {"band": [low, high], "threshold": threshold, "reasons": reasons}
        return Topology(tuple(map(Node, names)), tuple(edges), method=method)


def _p_value(strength: float, standard_error: float) -> float | None:
    return chance_above(strength / standard_error) if standard_error else None


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Real]
