"""Judges the likelihood fit by its own misfit and by what the baselines see."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from topostream import Mask, Problem, RealArray, Topology
from topostream_plugins.resolvers.auto.survey import Survey
from topostream_plugins.resolvers.auto.weights import chance
from topostream_plugins.resolvers.significance import pair_alpha

MAX_MISFIT = {"delayed": 1.5, "diffusive": 6.0}
"""In multiples of what chance allows. The delayed model can fit any linear network; no grid is quite diffusive.

Only a steady recording gets the larger allowance. In any other, misfit is no small and lasting error of the model.
"""
MAX_MISFIT_IF_SHORT = 2.0
"""With few samples the misfit is itself uncertain."""
MIN_EXPLAINED = 0.65
"""The share of the baselines' likely edges that a model must have, directly or through a hidden node."""
LONE_DISPUTES = 2
"""A close fit may lack this many of those edges, whatever their share: short lags tie ringing channels by chance."""
MIN_SUPPORTED = 0.5
"""The mean chance that the baselines must give a model's edges, unless it is `Review.is_tight`."""
WELL_SUPPORTED = 0.65
"""The same for its graph to stand. Only the attraction baselines see every kind of link well enough to ask this."""
MAX_LACKING = 0.15
"""For each channel, the edges that those baselines may expect between the pieces of a model's graph."""
BEYOND_DOUBT = 0.99
"""Sensor noise can move so plain a tie to another pair, but cannot leave its channel with none."""
CLOSE_FIT = 1.3
"""A misfit that a right model does not pass."""
CHANNELS_PER_HIDDEN = 4
"""With fewer channels than this for each hidden node, hidden nodes can mimic any dynamics."""
MAX_SUPPORT = 0.75
"""In log-likelihood a row. Links can mimic a real hidden node more closely than this, so it stands in for dynamics."""
MAX_THRESHOLD = 0.15
"""A model that needs a stronger partial correlation than this for a link has too few samples to rule any out."""


def saves_no_link(node: str, fitted: Topology) -> bool:
    """Whether a hidden node's two or three neighbours are joined anyway, so that it may only patch those links."""
    around = fitted.neighbours(node)
    return len(around) <= 3 and sum(pair <= around for pair in fitted.pairs) >= len(around) - 1


@dataclass(frozen=True, eq=False)
class Review:
    """The likelihood resolver's answer, set against a survey of the same channels."""

    fitted: Topology
    survey: Survey
    problem: Problem

    @property
    def is_complete(self) -> bool:
        """Whether the model's graph stands as it is."""
        return not (self.objection or self.reservation)

    @property
    def reservation(self) -> str | None:
        """Why even a believed model may lack edges or have too many, as a clause."""
        if self.fitted.method.get("stopped_early"):
            return "the search stopped early"
        if self.weakest > MAX_THRESHOLD:
            return "the samples are few"
        if self.survey.scores.kind != "attraction" or self.problem.relative:
            return None
        if self.supported < WELL_SUPPORTED and not self._has_common_motion:
            return "simpler methods dispute many of the model's edges"
        if self._lacks_many:
            return "simpler methods find many edges that the model lacks"
        alone = ~(self.linked | self.siblings).any(axis=1)
        if (self._could_be_found & (self._chances > BEYOND_DOUBT))[alone].any():
            return "the model leaves a channel unlinked that is plainly tied to another"
        return None

    @property
    def weakest(self) -> float:
        """The weakest link that the model can see. Misfit makes the samples count for less."""
        return float(self.fitted.method["threshold"] * max(self.fitted.method.get("misfit", 1), 1) ** 0.5)

    @property
    def is_tight(self) -> bool:
        """Whether the search finished, at a model that fits as well as a right one would."""
        return bool(self.fitted.method["misfit"] <= CLOSE_FIT and not self.fitted.method.get("stopped_early"))

    @cached_property
    def objection(self) -> str | None:
        """Why the model is not believed, as a clause; None if it is."""
        method, n_hidden = self.fitted.method, len(self.fitted.hidden)
        if method["model"] not in MAX_MISFIT:
            return "neither a delayed nor a diffusive network explains the data"
        is_steady = self.survey.stability.is_steady
        allowed = MAX_MISFIT[method["model"]] if is_steady else min(MAX_MISFIT.values())
        if method["misfit"] > (max(allowed, MAX_MISFIT_IF_SHORT) if method["threshold"] > MAX_THRESHOLD else allowed):
            return f"the best model misses the data by {method['misfit']:.1f} times what chance allows"
        if n_hidden > max(len(self.problem.spectrum.channels) / CHANNELS_PER_HIDDEN, 2):
            return f"the best model needs {n_hidden} hidden nodes, with which it could fit anything"
        if any((node.support or 0) > MAX_SUPPORT * self.problem.spectrum.samples for node in self.fitted.nodes):
            return "the best model needs a hidden node to make up for dynamics that it lacks"
        is_flow = (method["model"], self.survey.scores.kind) == ("delayed", "attraction")
        if is_flow and any(saves_no_link(node, self.fitted) for node in self.fitted.hidden):
            return "the best model needs a hidden node beside links that already join its neighbours"
        if self._has_common_motion:
            return None
        if self.explained < MIN_EXPLAINED and (self._unexplained > LONE_DISPUTES or not self.is_tight):
            return f"the best model has only {self.explained:.0%} of the edges that simpler methods find"
        # A diffusive link between unrelated channels can still mend the shapes of their own spectra.
        is_at_odds = (method["model"], self.survey.scores.kind) == ("diffusive", "prediction")
        if self.supported < MIN_SUPPORTED and (is_at_odds or not self.is_tight):
            return "simpler methods see few of the best model's edges"
        return None

    @cached_property
    def linked(self) -> Mask:
        """The pairs of channels that the model links."""
        return self._matrix([tuple(pair) for pair in self.fitted.pairs if pair.isdisjoint(self.fitted.hidden)])

    @cached_property
    def siblings(self) -> Mask:
        """The pairs of channels that share a hidden neighbour."""
        hidden = self.fitted.hidden
        around = (self.fitted.neighbours(node).difference(hidden) for node in hidden)
        return self._matrix([pair for channels in around for pair in combinations(channels, 2)])

    @cached_property
    def explained(self) -> float:
        return 1 - self._unexplained / max(int(self._likely.sum()), 1)

    @property
    def is_disturbed(self) -> bool:
        """Whether a drift or an oscillation reaches the channels from outside."""
        return self.problem.oscillations_removed or "a common drift" in self.fitted.method.get("includes", ())

    @property
    def _has_common_motion(self) -> bool:
        """Whether a reference, a drift or an oscillation ties every pair. That misleads only the baselines."""
        return self.problem.relative or (self.is_tight and self.is_disturbed)

    @property
    def _lacks_many(self) -> bool:
        """Only ties between the model's pieces count, since sensor noise also makes ties within a piece.

        A drift excuses them only if it does tie most pairs: the model also takes slow diffusion for one.
        """
        from scipy.sparse.csgraph import connected_components

        scores, alpha = self.survey.scores, self.problem.alpha
        if self._has_common_motion and np.median(scores.p_values) < alpha:
            return False
        pieces = connected_components(self.linked | self.siblings)[1]
        lacking = scores.discoveries(alpha) & (pieces[:, None] < pieces)
        return bool(self._chances[lacking].sum() > MAX_LACKING * len(pieces))

    @property
    def _likely(self) -> Mask:
        return np.asarray(np.triu(self._chances > 0.5, 1) & self._could_be_found)

    @property
    def _unexplained(self) -> int:
        return int((self._likely & ~(self.linked | self.siblings)).sum())

    @cached_property
    def supported(self) -> float:
        return float(self._chances[self.linked].mean()) if self.linked.any() else 1.0

    @property
    def _chances(self) -> RealArray:
        return chance(self.survey.scores.log_odds)

    @property
    def _could_be_found(self) -> Mask:
        """The pairs that are significant among all pairs, and that the user allows."""
        scores = self.survey.scores
        forbidden = self._matrix([tuple(pair) for pair in self.problem.prior.forbidden])
        return np.asarray((scores.p_values < pair_alpha(self.problem.alpha, len(scores.channels))) & ~forbidden)

    def _matrix(self, pairs: list[tuple[str, ...]]) -> Mask:
        number = {name: k for k, name in enumerate(self.survey.scores.channels)}
        matrix = np.zeros((len(number), len(number)), bool)
        for first, second in pairs:
            matrix[number[first], number[second]] = True
        return matrix | matrix.T
