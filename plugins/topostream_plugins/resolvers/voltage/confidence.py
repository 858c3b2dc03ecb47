"""How far each fitted link can be believed, from its size, its place in the grid, and a second opinion."""

from dataclasses import dataclass

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.voltage.fit import GridFit


@dataclass(frozen=True)
class LinkKind:
    """How the odds of a link follow its size: its share of its weaker end's weight, scaled by its score."""

    even_size: float
    """The size at which it is as likely real as an error of the model. The odds are in proportion."""
    most_odds: float
    if_disputed: float
    """The factor on the odds where the second opinion lacks the link."""

    def odds(self, sizes: RealArray, seconded: Mask | None) -> RealArray:
        odds = np.minimum(sizes / self.even_size, self.most_odds)
        return odds if seconded is None else odds * np.where(seconded, IF_SECONDED, self.if_disputed)


PLAIN = LinkKind(even_size=0.08, most_odds=20, if_disputed=0.15)
BYPASS = LinkKind(even_size=0.25, most_odds=2, if_disputed=0.3)
"""Between two neighbours of a bus with no load. That bus's lines could pass the same flow, and fit as well."""
SECOND_LINE = LinkKind(even_size=0.15, most_odds=6, if_disputed=0.15)
"""Any but a generator's strongest. A generator's motion says little of its lines."""
TWINS = LinkKind(even_size=1.0, most_odds=0.3, if_disputed=0.2)
"""Between two generators that each hang on one line. They swing alike when they are near, and so look linked."""
USUAL_SCORE, SIZE_BY_SCORE = 15.0, 1.4
"""A link's size is its share at this many standard errors, and grows with this power of them.

Scores run high, since they ignore that other links could do the same work.
"""
IF_SECONDED = 5.0
"""The factor on the odds of a link that an unlike method finds too."""
MOST_IF_SUSPECT = 6.0
"""Other methods bypass buses and link generators too, so their word makes no such link sure."""
ODDS_IF_ALIKE, ODDS_BY_SEPARATION = 1.8, 0.6
"""The most for a link whose end moves just as another bus does, and the power of their separation that lifts it."""
BYPASSED_SHARE = 0.3
"""A link is a bypass if the paths through buses with no load weigh this much of it."""
SHOWN_FROM = 0.5


def link_chances(fit: GridFit, seconded: Mask | None) -> RealArray:
    """For each pair of buses, the chance that they are joined by a line or through unmetered buses.

    ``seconded`` marks the pairs that another method joins in either way.
    """
    model = fit.model
    weights, generators = model.adjacency, model.generators
    sizes = model.shares * (weights / fit.weight_errors / USUAL_SCORE) ** SIZE_BY_SCORE
    second_lines = generators[:, None] & ((weights < weights.max(axis=1, keepdims=True)) | generators)
    bypasses = (weights * (fit.unloaded / model.degrees)) @ weights > BYPASSED_SHARE * weights
    odds = PLAIN.odds(sizes, seconded)
    for suspects, kind in (second_lines | second_lines.T, SECOND_LINE), (bypasses, BYPASS):
        odds = np.where(suspects, np.minimum(odds, kind.odds(sizes, seconded).clip(max=MOST_IF_SUSPECT)), odds)
    hanging = generators & (((odds >= 1) & ~generators).sum(axis=1) <= 1)
    odds = np.where(np.outer(hanging, hanging), TWINS.odds(sizes, seconded), odds)
    odds = np.minimum(odds, ODDS_IF_ALIKE * _distinctness(fit.bands.separations) ** ODDS_BY_SEPARATION)
    return np.asarray(odds / (1 + odds))


def _distinctness(separations: RealArray) -> RealArray:
    """For each pair, the least separation of either bus from a third, to which their link might as well run."""
    nearest, next_nearest = np.sort(separations, axis=1)[:, [1, min(2, len(separations) - 1)]].T[:, :, None]
    from_others = np.where(separations == nearest, next_nearest, nearest).clip(min=1)
    return np.asarray(np.minimum(from_others, from_others.T))


def held_together(chances: RealArray) -> RealArray:
    """The chances, raised to even for the likeliest links without which the grid would fall apart."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    needed = minimum_spanning_tree(np.where(chances > 0, 2 - chances, 0)).toarray() > 0
    return np.asarray(np.maximum(chances, SHOWN_FROM * (needed | needed.T)))
