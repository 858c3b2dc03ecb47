"""Where a delayed model may lack a hidden node, and the changes that put one in."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedFit, DelayedModel
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.whittle.spectrum import adjoint


@dataclass(frozen=True, eq=False)
class LatentProposal:
    """The children of a proposed hidden node, and each one's correlation with it."""

    children: Indices
    loadings: RealArray

    @classmethod
    def of(cls, children: Indices, correlation: RealArray) -> "LatentProposal":
        """The proposal whose one common factor best gives the children's correlations."""
        among = correlation[np.ix_(children, children)].copy()
        shared = np.abs(among).max(axis=1)
        for _ in range(5):
            np.fill_diagonal(among, shared)
            values, vectors = np.linalg.eigh(among)
            shared = (values[-1] * vectors[:, -1] ** 2).clip(1e-4, DelayedTuning.max_shared)
        return cls(children, np.sqrt(shared) * np.where(vectors[:, -1] * vectors[:, -1].sum() < 0, -1, 1))


def innovation_correlation(fit: DelayedFit) -> tuple[RealArray, RealArray]:
    """The correlation between the channels' innovations that the model does not explain, and its score."""
    to_input, weights = fit.responses.to_input[:, :, : fit.model.n_observed], fit.spectrum.weights
    excess = -np.tensordot(weights, adjoint(to_input) @ fit.residual @ to_input, axes=1).real
    power = np.linalg.norm(to_input, axis=1) ** 2
    np.fill_diagonal(excess, 0)
    total = weights @ power
    return excess / np.sqrt(np.outer(total, total)), excess / np.sqrt((power.T * weights) @ power)


def correlated_groups(fit: DelayedFit, least_score: float) -> list[LatentProposal]:
    """Disjoint proposals, the strongest first, each grown from a pair by the channels that go with all of it."""
    (correlation, z), proposals = innovation_correlation(fit), []
    while np.abs(z).max() > least_score:
        first, second = np.unravel_index(np.abs(z).argmax(), z.shape)
        members, signs = [int(first), int(second)], [1, np.sign(z[first, second])]
        while True:
            aligned = z[:, members] * signs
            # One strong tie is not enough, so the typical member must show half the score on its own.
            agreeing = np.abs(np.median(aligned, axis=1)) > DelayedTuning.joining_score / 2
            pull = np.abs(aligned.sum(axis=1)) / np.sqrt(len(members)) * agreeing
            pull[members] = 0
            if pull.max() < DelayedTuning.joining_score:
                break
            members.append(int(pull.argmax()))
            signs.append(np.sign(aligned[members[-1]].sum()))
        proposals.append(LatentProposal.of(np.array(members), correlation))
        z[members] = z[:, members] = 0
    return proposals


def relays(model: DelayedModel) -> list[LatentProposal]:
    """Proposals where a channel reaches three or more a step late, as through a hidden node with little noise."""
    to, origin, lag = model.links.T
    late = (to != origin) & (to < model.n_observed) & (lag == 2)
    groups = (late & (origin == parent) for parent in range(model.n_observed))
    return [
        LatentProposal(to[rows], DelayedTuning.first_loading * np.sign(model.weights[rows]))
        for rows in groups
        if rows.sum() >= 3
    ]


def with_hidden_parent(model: DelayedModel, proposal: LatentProposal) -> DelayedModel:
    """The model with a new hidden node that takes over a part of its children's noise."""
    children, node, log_noise = proposal.children, model.n_nodes, model.log_noise.copy()
    weights = proposal.loadings * np.exp(log_noise[children].mean(axis=1) / 2)
    log_noise[children] += np.log(1 - proposal.loadings**2)[:, None]
    memory = np.array([DelayedTuning.first_memory])
    model = replace(model, log_noise=log_noise).with_node(memory, np.zeros(log_noise.shape[1]))
    return model.with_links(np.c_[children, np.full((len(children), 2), [node, 1])], weights)


def rerouted(model: DelayedModel, node: int) -> DelayedModel:
    """The model without the links that bypass a hidden node, and with their sources as its parents.

    Links to each of its children can mimic one link to the node exactly, so no test would trade them for it.
    """
    to, origin, lag = model.links.T
    children = model.children(node)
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


def advanced(model: DelayedModel, node: int) -> DelayedModel:
    """The model in which a child that seems to drive its siblings only hears of their hidden parent a step sooner."""
    to, origin, lag = model.links.T
    children = model.children(node)
    to_child = np.isin(to, children) & (origin != node) & (origin != to) & (lag == 1)
    reached = np.bincount(origin[to_child], minlength=model.n_nodes)
    early = int(reached.argmax())
    if reached[early] < max(2, len(children) / 2) or lag[origin == node].max() > 1:
        return model
    parents = origin[(to == node) & (origin != node)]
    links = model.links.copy()
    links[(origin == node) & (to != node) & (to != early), 2] += 1
    links[(to == node) & (origin != node) & (lag > 1), 2] -= 1
    standing_in = (origin == early) & (to_child | (to == node)) | (to == early) & np.isin(origin, [*parents, node])
    earlier = replace(model, links=links).keeping(~standing_in)
    return earlier.with_links(np.array([[early, node, 1]]), np.array([DelayedTuning.first_loading]))
