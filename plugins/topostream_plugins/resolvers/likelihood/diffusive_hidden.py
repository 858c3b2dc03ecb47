"""Where a diffusive model may lack a hidden node: eliminating a node turns its star of links into a clique."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import Slopes
from topostream_plugins.resolvers.likelihood.quadratic import score_test


def cliques(adjacent: Mask) -> Iterator[Indices]:
    """The maximal ones, of three nodes or more."""
    if not (adjacent.astype(float) @ adjacent * adjacent).any():
        return
    import networkx as nx

    yield from (np.sort(clique) for clique in nx.find_cliques(nx.from_numpy_array(adjacent)) if len(clique) > 2)


def shared_noise_z(fit: Fit[DiffusiveModel], groups: list[Indices]) -> list[float]:
    """Score tests for noise that enters at the centre of each clique.

    Any triangle of links has a star that behaves the same. Only the noise that a real node would spread over the
    corners, in proportion to its links, tells them apart.
    """
    loadings = []
    for group in groups:
        arms = _star_arms(fit.model, group)
        size = np.sqrt(np.median(fit.noise[:, group], axis=1, keepdims=True))
        loadings.append(fit.responses.to_input[:, :, group] @ (arms / arms.sum()) * size)
    stacked = np.stack(loadings, axis=2).astype(fit.residual.dtype)
    gradient, information = score_test(fit, Slopes.of_variance(stacked, np.ones((1, len(stacked)))))
    return list(map(float, -gradient / np.sqrt(2 * np.diag(information).clip(min=1e-9))))


def with_star(model: DiffusiveModel, clique: Indices) -> DiffusiveModel:
    """A hidden node in place of the clique's links. A link far stronger than the star explains keeps the rest."""
    arms = np.zeros(model.n_nodes)
    arms[clique] = _star_arms(model, clique)
    explained = arms[model.links[:, :2]].prod(axis=1) / arms.sum()
    model = replace(model, weights=model.weights - explained).keeping(model.weights > 2 * explained)
    model = model.with_node(np.zeros(model.own.shape[1]), np.median(model.log_noise[clique], axis=0) - 0.5)
    return model.with_links(np.c_[clique, np.full((len(clique), 2), [model.n_nodes - 1, 0])], arms[clique])


def eliminated(model: DiffusiveModel, node: int) -> DiffusiveModel:
    """Kron reduction: the clique that does a hidden node's work."""
    conductances = model.conductances()
    arms = conductances[node]
    conductances = np.triu(conductances + np.outer(arms, arms) / max(arms.sum(), 1e-12), 1)
    pairs = np.argwhere(conductances > 0)
    links = np.c_[pairs, np.zeros(len(pairs), np.intp)]
    return replace(model, links=links, weights=conductances[conductances > 0]).without_node(node)


def _star_arms(model: DiffusiveModel, clique: Indices) -> RealArray:
    """Arms b make links b_i b_j / Σb. The fit is by least absolute log error, so one real line does not skew it."""
    pairs = np.array(list(combinations(range(len(clique)), 2)))
    links = model.conductances()[clique[pairs[:, 0]], clique[pairs[:, 1]]]
    logs = np.log(np.where(links > 0, links, links[links > 0].min(initial=1) / 3))
    design, trust = np.eye(len(clique))[pairs].sum(axis=1), np.ones(len(pairs))
    for _ in range(5):
        halves = np.linalg.lstsq(design * trust[:, None], logs * trust)[0]
        excess = logs - design @ halves
        trust = (np.abs(excess) * np.where(excess > 0, 4, 1) + 0.05) ** -0.5
    return np.asarray(np.exp(halves) * np.exp(halves).sum())
