"""Finds the links of a few channels from their differences: the best of many searches, each from its own guess."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from topostream import Problem
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.character import FEW_CHANNELS
from topostream_plugins.resolvers.likelihood.diffusive_fitting import DiffusiveFit
from topostream_plugins.resolvers.likelihood.diffusive_guesses import Guesses
from topostream_plugins.resolvers.likelihood.diffusive_links import LinkPrices, Sighting, conserves
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import USUAL_DISPERSION, Fit
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Target

LINK_WORTH = 20.0
"""In deviance. Between searches it exceeds a link's price, since each had its pick of the links."""
EXACT_DISPERSION = 0.8
FAR_CLOSER = 3.5
"""In misfit. The errors that a real grid leaves to a freer model are not worth this much."""
CLEAR_GAIN = 0.08
LOAD_SHARE = 0.2
AMBIGUOUS_UP_TO_CHANNELS = 8
"""Among so few, unlike networks can fit equally well. Every guess is then tried, which takes little time."""


def best_of_guesses(problem: Problem, rules: Rules, seen: Sighting, usual: DiffusiveFit) -> DiffusiveFit | None:
    """Unless the channels are referenced, the model has a common drift.

    Where searches take long, it is None if one guess of each kind does not beat the ``usual`` search.
    """
    target = usual.target.discounted(1)
    search = partial(_searched, LinkPrices.flat(target, rules, seen))
    differences = Target.of(problem, target.grid, target.scale, differences=True)
    guesses = Guesses(differences, seen, (rules.known >= 0) & ~np.eye(target.n_channels, dtype=bool))
    kinds = guesses.quick(), guesses.slow(), guesses.with_machines(problem)
    fits = search(chain.from_iterable(islice(kind, 1) for kind in kinds), differences)
    if not _is_promising(fits[0], usual):
        return None
    fits = search(chain(*kinds), differences, fits)
    if len(fits[0].model.links) > target.n_channels + 1:
        fits = search(guesses.thinned(fits[0].model), differences, fits)
    if fits[0].model.own_shares.min() < LOAD_SHARE:
        # A search that began with every link may have given a load a machine's dynamics on the way.
        found = fits[0].model.conductances() > 0
        again = (guesses.with_machines(problem, links) for links in (found, found | seen.likely))
        fits = search(chain.from_iterable(islice(kind, 2) for kind in again), differences, fits)
    if problem.relative:
        return fits[0]
    # Where the drift is weak, some of the common motion still shows, and tells more than differences can.
    carried = [fit.model.with_drift(target) for fit in fits[:2]]
    best = search(chain(carried, replace(guesses, target=target).quick(drifting=True)), target)[0]
    return best if best.dispersion < max(EXACT_DISPERSION, usual.dispersion / FAR_CLOSER) else None


def beats(fit: DiffusiveFit, usual: DiffusiveFit) -> bool:
    """A real grid is never quite diffusive, so there a freer model that fits better with more links is not believed."""
    costs = [
        rival.target.band_samples @ rival.divergence + LINK_WORTH * len(rival.model.links) for rival in (fit, usual)
    ]
    if conserves(usual.model) and usual.dispersion < FAR_CLOSER * fit.dispersion:
        return len(fit.model.links) <= len(usual.model.links) and bool(costs[0] < (1 - CLEAR_GAIN) * costs[1])
    return bool(costs[0] < costs[1])


def _searched(
    prices: LinkPrices, guesses: Iterable[DiffusiveModel], target: Target, earlier: Iterable[DiffusiveFit] = ()
) -> list[DiffusiveFit]:
    """Where the searches end, the best first."""
    fits = list(earlier)
    for guess in guesses:
        if _is_settled(fits) or (fits and BUDGET.get().exhausted):
            break
        fit = optimise(Fit(guess, target), 25, patience=1e-3)
        fits.append(optimise(prices.refine(fit, 8), 10))
        fits.sort(key=lambda fit: fit.objective + LINK_WORTH * len(fit.model.links))
    return fits


def _is_promising(guessed: DiffusiveFit, usual: DiffusiveFit) -> bool:
    if usual.target.only_differences:
        return guessed.model.n_observed <= FEW_CHANNELS or beats(guessed, Fit(usual.model, guessed.target))
    is_new = guessed.model.pairs().keys() != usual.model.pairs().keys()
    return is_new and guessed.dispersion < USUAL_DISPERSION and beats(guessed, Fit(usual.model, guessed.target))


def _is_settled(fits: list[DiffusiveFit]) -> bool:
    """Whether two searches agree on a model that fits."""
    if len(fits) < 2 or fits[0].model.n_observed <= AMBIGUOUS_UP_TO_CHANNELS:
        return False
    return fits[0].model.pairs().keys() == fits[1].model.pairs().keys() and fits[0].dispersion < USUAL_DISPERSION
