"""Refits a split that is not exact, at all frequencies together and with one support.

A hidden node adds ``loading_i * conj(loading_j)`` to the partial coherency of each pair in its Markov blanket. The
convex split proposes blankets; each is then fitted free of the convex program's shrinkage, and kept if it explains
the pairs at less cost than direct links would.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from topostream.core.arrays import ComplexArray, Indices, Mask, Matrix, RealArray
from topostream.theory.pooling import Pool
from topostream.theory.structure import NEGLIGIBLE
from topostream.theory.wiring import Blanket

MIN_MEMBERS = 4
"""Three channels have only three pairs, which links explain as well as a hidden node does."""
FIRST_LOADING = 0.3
SEED_SHARE = 0.3
"""A seed holds the channels whose entry in a column of L is at least this share of the largest."""
MAX_ROUNDS = 60
MIN_ROUNDS = 8
SETTLED = 0.02
"""The fit ends when a round moves no pair by more than this many standard errors."""
DOMINANT = 0.7
"""A member with more than this share of the loadings is an observed hub, and the fit is of its links."""
HOPELESS = 0.4
OUTLIER = 2.5
"""A significant residual this many times its row's median is a direct link, and is left out of the fit."""
FIRST_LEEWAY = 0.1
COOLING = 0.6
"""Early rounds overlook smaller links, or the fit would settle on whichever half of a blanket it first matched."""
SPOUSE_SHARE = 0.6
"""The most that is left of a strict spouse's loading once its children are accounted for."""


@dataclass(frozen=True, eq=False)
class Factor:
    """One hidden node."""

    members: Indices
    loadings: ComplexArray
    """Shape (frequencies, members)."""
    p_values: RealArray
    support: float
    """The gain in penalised log likelihood."""

    @property
    def strengths(self) -> RealArray:
        """Each member's partial coherency with the node, were it observed."""
        power = (np.abs(self.loadings) ** 2).mean(axis=0)
        return np.asarray(np.sqrt(power / (1 + power)))

    def removed_from(self, coherency: ComplexArray) -> ComplexArray:
        """What the pairs share apart from this node, scaled for the noise that the fit adds."""
        rest, count = coherency.copy(), len(self.members)
        block = np.s_[:, self.members[:, None], self.members]
        rest[block] = (rest[block] - _products(self.loadings)) * np.sqrt((count - 2) / count)
        return rest

    def blanket(self, coherency: ComplexArray, pool: Pool) -> Blanket:
        """Algorithm 3 in noise. Its zeros of Im L are too faint to test, but what causes them is not:
        a strict spouse is tied to the hidden node only through the children that they share.
        """
        direct = coherency[:, self.members[:, None], self.members] - _products(self.loadings)
        sizes = np.linalg.norm(self.loadings, axis=0)
        children = (pool.excess(direct) > 0) & (sizes > sizes[:, None])
        passed_on = np.einsum("fij,fj->fi", direct * children, self.loadings / (1 + np.abs(self.loadings) ** 2))
        spouses = np.linalg.norm(self.loadings + passed_on, axis=0) < SPOUSE_SHARE * sizes
        return Blanket(tuple(self.members[~spouses].tolist()), tuple(self.members[spouses].tolist()))


def fit_factors(pool: Pool, low_ranks: Iterable[Matrix]) -> list[Factor]:
    """The hidden nodes, best supported first. ``low_ranks`` are parts of the pooled inverse PSD to start from."""
    coherency = pool.spectrum.partial_coherency * (1 - np.eye(len(pool.spectrum.channels)))
    fits: list[Factor] = []
    for node, seed in chain.from_iterable(map(_seeds, low_ranks)):
        if not any(node in fit.members for fit in fits) and (fit := _fit(pool, coherency, seed)):
            fits.append(fit)
    factors: list[Factor] = []
    for fit in sorted(fits, key=lambda fit: -fit.support):
        # Blankets are disjoint (Assumption 2), so one that shares a pair is a worse fit of a node that is there.
        if not any(np.isin(fit.members, factor.members).sum() > 1 for factor in factors):
            factors.append(fit)
    return factors


def _seeds(low_rank: Matrix) -> Iterator[tuple[int, RealArray]]:
    """First guesses of the loadings: the columns of L's negative part, which is where marginalising a node shows."""
    values, vectors = np.linalg.eigh(-low_rank)
    shared = vectors * np.where(values > NEGLIGIBLE, values, 0) @ vectors.conj().T
    weights = shared.diagonal().real
    for node in np.argsort(-weights)[: (weights > SEED_SHARE**4 * weights.max()).sum()].tolist():
        sizes = np.abs(shared[:, node])
        yield node, FIRST_LOADING * np.sign(shared[:, node].real) * (sizes > SEED_SHARE * sizes.max())


def _fit(pool: Pool, coherency: ComplexArray, seed: RealArray) -> Factor | None:
    members = np.flatnonzero(seed)
    loadings = np.tile(seed.astype(complex), (len(coherency), 1))
    if len(members) < MIN_MEMBERS - 1:
        return None
    for done in range(1, MAX_ROUNDS + 1):
        scores, weights = _regress(pool, coherency, loadings, members, FIRST_LEEWAY * COOLING ** (done - 1))
        members = np.flatnonzero(pool.excess(scores) > 0)
        if len(members) < MIN_MEMBERS - 1:
            return None
        level = np.sqrt((weights[:, members] ** 2).mean(axis=0))
        smoothed, price = pool.smooth(scores[:, members] / weights[:, members] * level)
        # Going all the way would make the overall scale swing back and forth.
        before, after = loadings[:, members], (loadings[:, members] + smoothed / level) / 2
        loadings = np.zeros_like(loadings)
        loadings[:, members] = after
        power = (np.abs(after) ** 2).sum(axis=0)
        if power.max() > DOMINANT * power.sum():
            return None
        if done % MIN_ROUNDS == 0 and _is_hopeless(pool, coherency[:, members[:, None], members], after):
            return None
        if done >= MIN_ROUNDS and np.abs(_products(after) - _products(before)).max() < SETTLED * pool.noise:
            break
    block = coherency[:, members[:, None], members]
    saved = pool.cost(block) - pool.cost(block - _products(after))
    support = float(np.triu(saved, 1).sum() - price * len(members)) / 2
    if len(members) < MIN_MEMBERS or support <= 0:
        return None
    return Factor(members, after, pool.p_values(scores[:, members]), support)


def _is_hopeless(pool: Pool, block: ComplexArray, loadings: ComplexArray) -> bool:
    """Whether the fit leaves so many pairs significant and largely unexplained that more rounds are a waste."""
    rest = block - _products(loadings)
    unexplained = (pool.excess(rest) > 0) & (pool.size(rest) > pool.size(block) / 2)
    return bool(unexplained.sum() > len(unexplained) * (len(unexplained) - 1) * HOPELESS)


def _regress(
    pool: Pool, coherency: ComplexArray, loadings: ComplexArray, members: Indices, leeway: float
) -> tuple[ComplexArray, RealArray]:
    """Each channel's loading given the members', as a score with one pair's noise and the weight to divide it by."""
    pairs, known = coherency[:, :, members], loadings[:, members]
    others: Mask = np.arange(pairs.shape[1])[:, None] != members
    residuals = pairs - loadings[:, :, None] * known[:, None].conj()
    sizes = pool.size(residuals)
    typical = np.nanmedian(np.where(others, sizes, np.nan), axis=1, keepdims=True)
    used = others & ((pool.excess(residuals) <= 0) | (sizes <= OUTLIER * typical + leeway))
    weights = np.sqrt(np.abs(known) ** 2 @ used.T).clip(min=NEGLIGIBLE)
    return np.einsum("fij,fj->fi", pairs * used, known) / weights, weights


def _products(loadings: ComplexArray) -> ComplexArray:
    return np.asarray(loadings[:, :, None] * loadings[:, None].conj() * (1 - np.eye(loadings.shape[1])))
