"""Where a delayed model may lack a hidden node: among channels whose innovations stay correlated."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.target import adjoint

JOINING_Z = 3.5
MIN_KINSHIP = 0.2
RELAY_Z = 1.3
RELAY_LOADING = 0.2
EARLY_LOADING = 0.1
FIRST_MEMORY = 0.3


@dataclass(frozen=True, eq=False)
class Brood:
    """The children of a proposed hidden node, and each one's correlation with it."""

    children: Indices
    loadings: RealArray


def innovation_correlation(fit: Fit[DelayedModel]) -> tuple[RealArray, RealArray]:
    """Between the channels' innovations, where the model has none; and its z statistic."""
    to_input, weights = fit.responses.to_input[:, :, : fit.model.n_observed], fit.target.weights
    excess = -np.tensordot(weights, adjoint(to_input) @ fit.residual @ to_input, axes=1).real
    power = np.linalg.norm(to_input, axis=1) ** 2
    np.fill_diagonal(excess, 0)
    total = weights @ power
    return excess / np.sqrt(np.outer(total, total)), excess / np.sqrt((power.T * weights) @ power)


def find_broods(correlation: RealArray, z: RealArray, least_z: float) -> list[Brood]:
    """Disjoint groups, the strongest first, each grown from a pair by the channels that go with all of it."""
    z, broods = z.copy(), []
    while np.abs(z).max() > least_z:
        first, second = np.unravel_index(np.abs(z).argmax(), z.shape)
        members, signs = [int(first), int(second)], [1.0, float(np.sign(z[first, second]))]
        while True:
            aligned = z[:, members] * signs
            agreeing = (aligned * np.sign(aligned.sum(axis=1, keepdims=True)) > 1.5).mean(axis=1) > 0.6
            # Two hidden nodes' noises are correlated a little by chance, and then so are all their children.
            comparable = np.abs(aligned.mean(axis=1)) > MIN_KINSHIP * abs(z[first, second])
            pull = np.abs(aligned.sum(axis=1)) / np.sqrt(len(members)) * (agreeing & comparable)
            pull[members] = 0
            if pull.max() < JOINING_Z:
                break
            members.append(int(pull.argmax()))
            signs.append(float(np.sign(aligned[members[-1]].sum())))
        broods.append(brood_of(np.array(members), correlation))
        z[members] = z[:, members] = 0
    return broods


def brood_of(children: Indices, correlation: RealArray) -> Brood:
    """Loadings from one common factor, fitted to the correlations off the diagonal."""
    among = correlation[np.ix_(children, children)].copy()
    shared = np.abs(among).max(axis=1)
    for _ in range(5):
        np.fill_diagonal(among, shared)
        values, vectors = np.linalg.eigh(among)
        shared = (values[-1] * vectors[:, -1] ** 2).clip(1e-4, 0.8)
    return Brood(children, np.sqrt(shared) * np.where(vectors[:, -1] * vectors[:, -1].sum() < 0, -1, 1))


def relayed_broods(fit: Fit[DelayedModel]) -> list[Brood]:
    """A hidden node with little noise of its own shows mainly as its parent reaching several channels a step late."""
    model, (_, z) = fit.model, innovation_correlation(fit)
    to, origin, lag = model.links.T
    broods = []
    for parent in range(model.n_observed):
        late = (origin == parent) & (to != parent) & (to < model.n_observed) & (lag == 2)
        children, signs = to[late], np.sign(model.weights[late])
        pairs = len(children) * (len(children) - 1) / 2
        if pairs > 1 or (pairs and signs @ z[np.ix_(children, children)] @ signs / 2 > RELAY_Z):
            broods.append(Brood(children, RELAY_LOADING * signs))
    return broods


def with_hidden_parent(model: DelayedModel, brood: Brood) -> DelayedModel:
    children, node, log_noise = brood.children, model.n_nodes, model.log_noise.copy()
    weights = brood.loadings * np.exp(log_noise[children].mean(axis=1) / 2)
    log_noise[children] += np.log(1 - brood.loadings**2)[:, None]
    model = replace(model, log_noise=log_noise).with_node(np.array([FIRST_MEMORY]), np.zeros(log_noise.shape[1]))
    return model.with_links(np.c_[children, np.full((len(children), 2), [node, 1])], weights)


def rerouted(model: DelayedModel, node: int) -> DelayedModel:
    """Without the links that bypass a hidden node, and with their sources as its parents.

    Links to each of its children can mimic one link to the node exactly, so no test would trade them for it.
    """
    to, origin, lag = model.links.T
    children = children_of(model, node)
    inward = (origin != node) & (origin != to)
    to_child = inward & np.isin(to, children)
    reached = np.bincount(np.unique(model.links[to_child, :2], axis=0)[:, 1], minlength=model.n_nodes)
    broad = reached >= max(3, len(children) / 2)
    bypassing = to_child & ((lag >= 2) | broad[origin])
    loadings = np.bincount(to, model.weights * ((origin == node) & (to != node)), model.n_nodes)
    links, weights = [], []
    for parent in np.flatnonzero(reached > 1).tolist():
        late = bypassing & (origin == parent) & (lag >= 2)
        if late.any():
            first = lag[late].min()
            bypassing |= (to == node) & (origin == parent)
            links.append([node, parent, first - 1])
            # The weight that best gives the parent's former effects on the children.
            effect = (model.weights * loadings[to])[late & (lag == first)].sum()
            weights.append(effect / (loadings @ loadings - loadings[parent] ** 2))
            bypassing |= (to == parent) & (origin == parent) & (parent in children)
    return model.keeping(~bypassing).with_links(np.array(links, np.intp).reshape(-1, 3), np.array(weights))


def advanced(model: DelayedModel, node: int) -> DelayedModel | None:
    """If one child seems to drive its siblings, it may only hear of the hidden node a step before they do."""
    to, origin, lag = model.links.T
    children = children_of(model, node)
    to_child = np.isin(to, children) & (origin != node) & (origin != to) & (lag == 1)
    reached = np.bincount(origin[to_child], minlength=model.n_nodes)
    early = int(reached.argmax())
    if reached[early] < max(2, len(children) / 2) or lag[origin == node].max() > 1:
        return None
    parents = origin[(to == node) & (origin != node)]
    links = model.links.copy()
    links[(origin == node) & (to != node) & (to != early), 2] += 1
    links[(to == node) & (origin != node) & (lag > 1), 2] -= 1
    standing_in = (origin == early) & (to_child | (to == node)) | (to == early) & np.isin(origin, [*parents, node])
    earlier = replace(model, links=links).keeping(~standing_in)
    return earlier.with_links(np.array([[early, node, 1]]), np.array([EARLY_LOADING]))


def children_of(model: DelayedModel, node: int) -> Indices:
    to, origin, _ = model.links.T
    return np.unique(to[(origin == node) & (to != node)])
