"""Joins the model's answer and the baselines' into one graph, with a confidence for each part."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from topostream import SURE, Edge, Mask, Node, Problem, RealArray, Topology
from topostream_plugins.resolvers.auto.review import CLOSE_FIT, MAX_THRESHOLD, Review, saves_no_link
from topostream_plugins.resolvers.auto.scores import PairScores
from topostream_plugins.resolvers.auto.survey import Survey
from topostream_plugins.resolvers.auto.weights import chance, log_odds
from topostream_plugins.resolvers.baselines.autoregression import direction_of
from topostream_plugins.resolvers.significance import critical_z, pair_alpha

MAX_CONFIDENCE = 0.99
"""The simulations behind the weights are too few to vouch for more."""
UNFORESEEN = 0.05
"""Where the model does not settle the graph, the chance that an edge comes of something that no simulation has."""
NOT_SURE = SURE - 0.05
"""The most for an edge that chance could give to some pair, or that rests on what cannot be checked."""
MIN_CONFIDENCE = 0.25
"""An edge that is less likely is more clutter than help, however poor the rest."""
MAX_DEGREE = 7.0
"""Where both ends of a pair have more likely links than this, the baselines cannot tell them from one common tie."""
MAX_BASELINE_ODDS = 5.0
"""In log-odds, either way. No baseline is so reliable that nothing could outweigh it."""
MAX_MARGIN = 4.0
"""A test that passes its threshold by more than this factor is limited by the model, not by the noise."""
BLIND_ODDS = -1.5
"""The most that the baselines may hold against a believed model's link, since many kinds are invisible to them."""
EVEN_SUPPORT = 8.0
"""The log-likelihood, net of its penalty, at which a hidden node is as likely real as not."""
TELLING_ROWS = 100_000
"""What only more rows than this can show is as likely a small error of the model as a hidden node."""
MAX_LENGTH_DISCOUNT = 1000.0
"""So that an exact spectrum, of infinitely many rows, still shows a hidden node."""
LIKE_A_TRIANGLE = 0.7
"""The most for a hidden node among three attracting channels, which only its own noise tells from a triangle."""
LIKE_A_DISTURBANCE = 0.5
"""The most for one where a drift or a cycle comes from outside, since it may be what is left of that."""
UNIDENTIFIABLE = 0.5
"""The most for a hidden node that direct links explain as well: it has two neighbours, or saves no link."""


def from_baselines(survey: Survey, problem: Problem) -> Topology:
    """The graph where no model was fitted. Nothing then checks the baselines, so no edge is sure."""
    scores = survey.scores
    chances = chance(scores.log_odds).clip(max=NOT_SURE) * scores.discoveries(problem.alpha)
    edges = [_baseline_edge(scores, i, j, chances[i, j], problem.alpha) for i, j in _pairs(_worth_showing(chances))]
    return Topology(tuple(map(Node, scores.channels)), tuple(edges))


def from_both(review: Review) -> Topology:
    """The model's graph if it is complete, and otherwise the pairs that all the evidence makes likely."""
    fitted, scores, alpha = review.fitted, review.survey.scores, review.problem.alpha
    chances, believed = _pair_chances(review), review.objection is None
    required = review.problem.prior.required
    by_pair = {edge.pair: edge for edge in fitted.edges}
    shown = review.linked if review.is_complete else _worth_showing(chances)
    edges, foreseen = [], 1 if review.is_complete else 1 - UNFORESEEN
    for i, j in _pairs(shown | review.linked):
        own = by_pair.get(frozenset((scores.channels[i], scores.channels[j])))
        confidence = foreseen * chances[i, j]
        if own is None:
            edges.append(_baseline_edge(scores, i, j, confidence, alpha))
        elif shown[i, j] or own.pair in required:
            # A doubted model's strengths and directions are no better than its graph.
            edge = own if believed else _baseline_edge(scores, i, j, confidence, alpha)
            edges.append(replace(edge, confidence=_rounded(confidence)))
    hidden = [_with_confidence(node, review) for node in fitted.nodes if node.hidden and believed]
    if hidden:
        edges += _hidden_edges(review, {node.id: node.confidence or 0 for node in hidden})
    return replace(fitted, nodes=(*map(Node, scores.channels), *hidden), edges=tuple(edges))


def unchecked(fitted: Topology, problem: Problem, *, believed: bool) -> Topology:
    """The model's graph with confidences from its own tests alone, for more channels than a survey can take."""
    table = _table_of(fitted, "prediction") if believed else "approximate model"
    threshold = critical_z(pair_alpha(problem.alpha, len(problem.spectrum.channels)))
    nodes = [
        replace(node, confidence=_rounded(_hidden_chance(node, fitted, problem) * (1 if believed else NOT_SURE)))
        if node.hidden
        else node
        for node in fitted.nodes
    ]
    sureness = {node.id: node.confidence or 0 for node in nodes if node.hidden}
    edges = []
    for edge in fitted.edges:
        signs = {"baselines": np.array(0.0), "margin": np.array(_margin(edge, threshold))}
        confidence = float(chance(log_odds(table, signs)))
        confidence *= min(sureness.get(end, 1) for end in edge.pair) * (1 if believed else NOT_SURE)
        edges.append(replace(edge, confidence=_rounded(confidence)))
    return replace(fitted, nodes=tuple(nodes), edges=tuple(edges))


def ballots(review: Review) -> list[tuple[str, Mapping[str, RealArray], Mask]]:
    """The name of a table of weights, its signs, and the pairs that it decides. Other pairs are no edges."""
    scores, linked = review.survey.scores, review.linked
    number, threshold = {name: k for k, name in enumerate(scores.channels)}, _threshold(review)
    margins = np.zeros_like(scores.strength)
    for edge in review.fitted.edges:
        if edge.pair <= number.keys():
            margins[number[edge.source], number[edge.target]] = _margin(edge, threshold)
    margins += margins.T
    baselines = scores.log_odds.clip(-MAX_BASELINE_ODDS, MAX_BASELINE_ODDS)
    found = scores.discoveries(review.problem.alpha)
    if review.objection:
        seconded = linked & (scores.p_values <= review.problem.alpha)
        return [("doubted model", {"baselines": baselines}, found | seconded)]
    # The more plainly the model could have seen a tie, the more it means that it did without.
    plainness = np.log((scores.strength / (threshold * scores.error)).clip(1, MAX_MARGIN))
    return [
        (
            _table_of(review.fitted, scores.kind),
            {"baselines": baselines.clip(min=BLIND_ODDS), "margin": margins},
            linked,
        ),
        ("not in the model", {"baselines": baselines, "plainness": plainness}, found & ~linked & ~review.siblings),
    ]


def _pair_chances(review: Review) -> RealArray:
    scores = review.survey.scores
    chances = sum(chance(log_odds(table, signs)) * pairs for table, signs, pairs in ballots(review))
    significant = scores.p_values < pair_alpha(review.problem.alpha, len(scores.channels))
    # A doubted model's tests do not hold either, so it can make no edge sure.
    tested = significant & (chance(scores.log_odds) >= SURE) if review.objection else significant | review.linked
    chances = np.where(tested, chances, np.minimum(chances, NOT_SURE)) * review.survey.stability.steadiness()
    return np.asarray(chances * _sparseness(chances) if review.objection else chances)


def _sparseness(chances: RealArray) -> RealArray:
    """1, or less for a pair within a crowd of channels that are all tied, as one cause or one relation would do."""
    degrees = chances.sum(axis=1).clip(min=MAX_DEGREE)
    return np.asarray(MAX_DEGREE / np.minimum.outer(degrees, degrees))


def _worth_showing(chances: RealArray) -> Mask:
    """The likeliest pairs, as many as give the best expected F1. That takes each whose chance is above half of it."""
    descending = np.sort(chances[np.triu_indices(len(chances), 1)])[::-1]
    expected = 2 * np.cumsum(descending) / (np.arange(1, len(descending) + 1) + descending.sum())
    return np.asarray(chances > max(expected.max() / 2, MIN_CONFIDENCE))


def _baseline_edge(scores: PairScores, i: int, j: int, confidence: float, alpha: float) -> Edge:
    forward = backward = False
    if scores.drives is not None:
        decided = critical_z(pair_alpha(alpha, len(scores.channels))) * scores.error[i, j]
        forward, backward = scores.drives[i, j] > decided, scores.drives[j, i] > decided
    if backward and not forward:
        i, j, forward, backward = j, i, True, False
    strength, p_value = float(scores.strength[i, j]), float(scores.p_values[i, j])
    direction = direction_of(forward, backward)
    return Edge(scores.channels[i], scores.channels[j], strength, p_value, direction, _rounded(confidence))


def _with_confidence(node: Node, review: Review) -> Node:
    """Loud spells inflate a hidden node's support, and a single disturbance can make all of it."""
    channels, stability = review.survey.scores.channels, review.survey.stability
    around = np.isin(channels, list(review.fitted.neighbours(node.id)))
    steadiness = float(stability.steadiness(np.outer(around, around)))
    confidence = steadiness * _hidden_chance(node, review.fitted, review.problem, stability.discount)
    is_close = review.fitted.method["misfit"] <= CLOSE_FIT and review.weakest <= MAX_THRESHOLD
    if not (stability.is_steady and (review.is_complete or is_close)):
        confidence = min(confidence, NOT_SURE)
    if review.survey.scores.kind == "attraction":
        confidence = min(confidence, LIKE_A_TRIANGLE if around.sum() <= 3 else NOT_SURE)
    if review.is_disturbed:
        confidence = min(confidence, LIKE_A_DISTURBANCE)
    return replace(node, confidence=_rounded(confidence if review.is_complete else confidence * (1 - UNFORESEEN)))


def _hidden_chance(node: Node, fitted: Topology, problem: Problem, discount: float = 1.0) -> float:
    if node.support is None:  # The search stopped before it could test the node.
        return UNIDENTIFIABLE
    discount *= float(np.clip(problem.spectrum.samples / TELLING_ROWS, 1, MAX_LENGTH_DISCOUNT))
    odds = (max(node.support, 0) / discount / EVEN_SUPPORT) ** 2
    is_distinct = len(fitted.neighbours(node.id)) > 2 and not saves_no_link(node.id, fitted)
    return min(odds / (1 + odds), 1 if is_distinct else UNIDENTIFIABLE)


def _hidden_edges(review: Review, sureness: Mapping[str, float]) -> list[Edge]:
    """The baselines see an edge to a hidden node only as a tie between that channel and the node's other neighbours."""
    scores, fitted = review.survey.scores, review.fitted
    edges = []
    for edge in (edge for edge in fitted.edges if edge.pair & sureness.keys()):
        ends = [scores.channels.index(end) for end in edge.pair - sureness.keys()]
        around = frozenset().union(*(fitted.neighbours(end) for end in edge.pair & sureness.keys())) - edge.pair
        others = [scores.channels.index(name) for name in around - sureness.keys()]
        ties = scores.log_odds[np.ix_(ends, others)].max(initial=0.0) if ends and others else 0.0
        signs = {
            "baselines": np.array(min(ties, MAX_BASELINE_ODDS)),
            "margin": np.array(_margin(edge, _threshold(review))),
        }
        confidence = float(chance(log_odds(_table_of(fitted, scores.kind), signs)))
        edges.append(replace(edge, confidence=_rounded(confidence * min(sureness.get(end, 1) for end in edge.pair))))
    return edges


def _table_of(fitted: Topology, baselines: str) -> str:
    """The weights for a believed model's links. Only the delayed model, of delayed coupling, can be exactly right."""
    is_exact = (fitted.method["model"], baselines) == ("delayed", "prediction") and not fitted.method.get(
        "stopped_early"
    )
    return "exact model" if is_exact else "approximate model"


def _threshold(review: Review) -> float:
    """The normal score that a pair must reach."""
    return max(critical_z(pair_alpha(review.problem.alpha, len(review.survey.scores.channels))), 1.0)


def _margin(edge: Edge, threshold: float) -> float:
    """The logarithm of the factor by which an edge's normal score passes ``threshold``."""
    score = critical_z(min(edge.p_value or 0.0, 0.5))
    return math.log(min(max(score / threshold, 1 / MAX_MARGIN), MAX_MARGIN))


def _pairs(matrix: Mask) -> list[list[int]]:
    return list(np.argwhere(np.triu(matrix, 1)).tolist())


def _rounded(confidence: float) -> float:
    return round(min(float(confidence), MAX_CONFIDENCE), 3)
