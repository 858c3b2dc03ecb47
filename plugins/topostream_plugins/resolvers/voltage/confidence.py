"""How far each fitted link can be believed, from its size, its place in the grid, and a second opinion."""

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.voltage.model import GridModel

CHANCE_BY_SHARE = {0.02: 0.15, 0.06: 0.5, 0.1: 0.75, 0.25: 0.94}
"""By a link's share of its weaker end's weight. Faint links are mostly the model's own errors."""
VISIBLE_SHARE = 0.05
"""A link from here on counts as a side of a triangle, though it may be too faint to show."""
TWIN_CHANCE = 0.3
"""Two generators that each hang on one line swing alike when they are near, and so look linked."""
SECOND_LINE_CHANCE = 0.7
"""A generator's motion says little of its lines. Any but its strongest, or one to a generator, may be false."""
TRIANGLE_CHANCE = 0.7
"""A triangle is also how an unmetered bus with three lines looks, and how a bus with no load is bypassed."""
AGREEMENT_ODDS, DISAGREEMENT_ODDS = 6.0, 1 / 16
"""What an unlike method's verdict does to the odds. It errs in other ways, and on a long recording misses little."""
SHOWN_FROM = 0.5


def link_chances(model: GridModel, second_opinion: Mask | None) -> RealArray:
    """The chance that each link is a line. ``second_opinion`` marks the pairs that another method links."""
    chances = np.interp(model.shares, list(CHANCE_BY_SHARE), list(CHANCE_BY_SHARE.values()))
    first, second = model.links.T
    possible = _adjacency(model, model.shares > VISIBLE_SHARE)
    if second_opinion is not None:
        possible |= second_opinion
        odds = chances / (1 - chances) * np.where(second_opinion[first, second], AGREEMENT_ODDS, DISAGREEMENT_ODDS)
        chances = odds / (1 + odds)
    at_generator, clear = model.generators[model.links], _adjacency(model, chances >= SHOWN_FROM)
    strongest = model.weights[:, None] == model.adjacency.max(axis=1)[model.links]
    other_lines = (clear & ~model.generators).sum(axis=1)
    twins = (at_generator & (other_lines[model.links] <= 1)).all(axis=1)
    second_lines = (at_generator & ~strongest).any(axis=1) | at_generator.all(axis=1)
    in_triangle = ((clear[first] & possible[second]) | (possible[first] & clear[second])).any(axis=1)
    limits = (
        (twins, TWIN_CHANCE),
        (second_lines & (second_opinion is None), SECOND_LINE_CHANCE),
        (in_triangle, TRIANGLE_CHANCE),
    )
    for suspects, limit in limits:
        chances = np.where(suspects, np.minimum(chances, limit), chances)
    return np.asarray(chances)


def shown_links(model: GridModel, chances: RealArray) -> Mask:
    """The likely links, and the likeliest of the others that keep the grid in one piece."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    doubt = np.zeros_like(model.adjacency)
    doubt[tuple(model.links.T)] = 2 - chances
    return np.asarray((chances >= SHOWN_FROM) | (minimum_spanning_tree(doubt).toarray()[tuple(model.links.T)] > 0))


def _adjacency(model: GridModel, links: Mask) -> Mask:
    matrix = np.zeros(model.adjacency.shape, bool)
    matrix[tuple(model.links[links].T)] = True
    return matrix | matrix.T
