"""Finds a diffusive model's hidden nodes among its cliques, since eliminating a node turns its star into a clique."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive.fitting import links_of
from topostream_plugins.resolvers.likelihood.diffusive.links import DiffusiveLinks, candidates
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveFit, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.family import FittedNetwork
from topostream_plugins.resolvers.likelihood.whittle.model import SpectrumJacobian
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance, score_test


def add_hidden(network: FittedNetwork[DiffusiveModel], links: DiffusiveLinks) -> FittedNetwork[DiffusiveModel]:
    """The network with every star that does better than its clique."""
    fit, supports, failures = network.fit, list(network.supports), 0
    tried: set[frozenset[int]] = set()
    suspects = _suspects(fit, links)
    while (
        suspects and fit.model.n_hidden < links.constraints.max_hidden and failures < DiffusiveTuning.max_failed_stars
    ):
        score, clique = suspects.pop()
        if frozenset(clique) in tried:
            continue
        if not fit.budget.allows_more():
            break
        tried.add(frozenset(clique))
        star = links.refine(fisher_scoring(fit.with_model(mesh_to_star(fit.model, clique))), 2)
        support = _support(star, fit, score, _least_shared_noise(fit, clique, links), links.constraints.pair_z)
        fit = fit.after(f"a hidden node among {clique.tolist()}", star, support > 0)
        if fit is star:
            supports.append(support)
            suspects = _suspects(fit, links)
        else:
            failures += 1
    return FittedNetwork(fit, supports)


def mesh_to_star(model: DiffusiveModel, clique: Indices) -> DiffusiveModel:
    """The model with a hidden node in place of a clique. A link far stronger than the star explains keeps the rest."""
    arms = np.zeros(model.n_nodes)
    arms[clique] = _star_arms(model, clique)
    explained = arms[model.links[:, :2]].prod(axis=1) / arms.sum()
    model = replace(model, weights=model.weights - explained).keeping(model.weights > 2 * explained)
    log_noise = np.median(model.log_noise[clique], axis=0) - math.log(2)
    model = model.with_node(np.zeros(model.self_dynamics.shape[1]), log_noise)
    return model.with_links(np.c_[clique, np.full((len(clique), 2), [model.n_nodes - 1, 0])], arms[clique])


def kron_reduce(model: DiffusiveModel, node: int) -> DiffusiveModel:
    """The model with the clique that does a hidden node's work in its place."""
    conductances = model.conductances()
    arms = conductances[node]
    conductances = conductances + np.outer(arms, arms) / max(arms.sum(), 1e-12)
    links = links_of(conductances > 0)
    return replace(model, links=links, weights=conductances[links[:, 0], links[:, 1]]).without_node(node)


def _support(star: DiffusiveFit, mesh: DiffusiveFit, score: float, least_score: float, pair_z: float) -> float:
    """The log-likelihood that the newest hidden node gains, or zero unless it saves links or shows its own noise."""
    node = mesh.model.n_nodes
    arms = star.model.weights[star.model.touching(node)]
    saved_links = len(mesh.model.links) - len(star.model.links)
    support = (mesh.objective - star.objective + pair_z**2 * (saved_links - 1)) / 2
    if not support > 0 or len(arms) < 3 or arms.max() > DiffusiveTuning.max_arm_share * arms.sum():
        return 0
    if len(arms) > 3 and saved_links > 0:
        return support
    # The star may have gained only by completing the clique, so it is also held against the whole of that.
    whole = fisher_scoring(star.with_model(kron_reduce(star.model, node)))
    return support if min(score, math.sqrt(max(whole.objective - star.objective, 0))) > least_score else 0


def _suspects(fit: DiffusiveFit, links: DiffusiveLinks) -> list[tuple[float, Indices]]:
    """The cliques that may be stars, each with its score for shared noise, the likeliest last."""
    n, constraints = fit.model.n_observed, links.constraints
    quadratic = QuadraticDeviance(fit, candidates(fit, constraints))
    adjacent = np.zeros((fit.model.n_nodes,) * 2, bool)
    adjacent[tuple(quadratic.links[quadratic.active | (quadratic.z > DiffusiveTuning.faint_score), :2].T)] = True
    adjacent = (adjacent | adjacent.T)[:n, :n] & (constraints.known == 0)
    linked = fit.model.conductances() > 0
    # Most of a clique must lie in the core, and most of its pairs be linked already.
    groups = [
        group
        for group in _cliques(adjacent)
        if 2 * constraints.core[group].sum() >= len(group)
        and linked[np.ix_(group, group)].sum() > math.comb(len(group), 2)
    ]
    scored = zip(_shared_noise_scores(fit, groups), groups, strict=True) if groups else []
    suspects = [(z, group) for z, group in scored if len(group) > 3 or z > _least_shared_noise(fit, group, links)]
    return sorted(suspects, key=lambda suspect: suspect[0] + 3 * len(suspect[1]))


def _least_shared_noise(fit: DiffusiveFit, clique: Indices, links: DiffusiveLinks) -> float:
    """The score that noise at a clique's centre must have: more than chance gives, and than the model's errors do."""
    share = DiffusiveTuning.fakeable_share if fit.model.conserves else 1
    return max(DiffusiveTuning.shared_noise_score, share * float(links.least_scores[clique].max()))


def _cliques(adjacent: Mask) -> Iterator[Indices]:
    """The maximal cliques of three nodes or more."""
    if not (adjacent.astype(float) @ adjacent * adjacent).any():
        return
    import networkx as nx

    yield from (np.sort(clique) for clique in nx.find_cliques(nx.from_numpy_array(adjacent)) if len(clique) > 2)


def _shared_noise_scores(fit: DiffusiveFit, groups: list[Indices]) -> list[float]:
    """Score tests for noise that enters at the centre of each clique.

    Any triangle of links has a star that behaves the same. Only the noise that a real node would spread over the
    corners, in proportion to its links, tells them apart.
    """
    fit.budget.charge(calls=100 * len(groups), operations=0)
    loadings = []
    for group in groups:
        arms = _star_arms(fit.model, group)
        size = np.sqrt(np.median(fit.noise[:, group], axis=1, keepdims=True))
        loadings.append(fit.responses.to_input[:, :, group] @ (arms / arms.sum()) * size)
    stacked = np.stack(loadings, axis=2).astype(fit.residual.dtype)
    gradient, information = score_test(fit, SpectrumJacobian.of_variance(stacked, np.ones((1, len(stacked)))))
    return list(map(float, -gradient / np.sqrt(2 * np.diag(information).clip(min=1e-9))))


def _star_arms(model: DiffusiveModel, clique: Indices) -> RealArray:
    """The arms b that make links b_i b_j / Σb, by least absolute log error, so that one real line skews nothing."""
    pairs = np.array(list(combinations(range(len(clique)), 2)))
    links = model.conductances()[clique[pairs[:, 0]], clique[pairs[:, 1]]]
    logs = np.log(np.where(links > 0, links, links[links > 0].min(initial=1) / 3))
    design, trust = np.eye(len(clique))[pairs].sum(axis=1), np.ones(len(pairs))
    for _ in range(5):
        halves = np.linalg.lstsq(design * trust[:, None], logs * trust)[0]
        excess = logs - design @ halves
        # A real line only adds to a link, so a link above the star's is trusted less.
        trust = 1 / np.sqrt(np.abs(excess) * np.where(excess > 0, 4, 1) + 0.05)
    return np.asarray(np.exp(halves) * np.exp(halves).sum())
