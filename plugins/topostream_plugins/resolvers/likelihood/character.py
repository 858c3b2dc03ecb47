"""What kind of coupling a spectrum shows before any model is fitted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from topostream import Problem

Coupling = Literal["delayed", "diffusive"]

BANDS = 12
TIED_ABOVE_CHANCE = 2.0
MOSTLY_ATTRACTING = 0.7
SURELY_ATTRACTING = 0.85
FAST = 0.08
FEW_CHANNELS = 12


@dataclass(frozen=True)
class Character:
    """Shares of the squared partial coherency between each channel and its closest partner.

    Attraction within a sample makes it positive at every frequency. A one-way delay turns its phase, and delays
    both ways, or inertia, leave it real but make it negative at high frequencies.
    """

    attracting: float
    lagging: float
    same_instant: float
    """The median over channels of that coherency's mean: what is left of it within one sample."""

    @classmethod
    def of(cls, problem: Problem) -> "Character | None":
        """None if no channel is tied to another."""
        binned = problem.spectrum.binned(np.linspace(*problem.band, BANDS + 1))
        n = len(binned.channels)
        power = (np.abs(binned.partial_coherency) ** 2).mean(axis=0) * (1 - np.eye(n))
        chance = np.median(power[~np.eye(n, dtype=bool)]) if n > 8 else 1 / binned.averages
        tied = np.flatnonzero(power.max(axis=1) > TIED_ABOVE_CHANCE * chance + 1e-9)
        if not len(tied):
            return None
        coherency = binned.partial_coherency[:, tied, power[tied].argmax(axis=1)]
        # Noise is half real and half imaginary, and its real half is as often positive as negative.
        parts = [coherency.real.clip(min=0), coherency.real.clip(max=0), coherency.imag]
        energy = (np.array([(part**2).mean() for part in parts]) - chance * np.array([0.25, 0.25, 0.5])).clip(min=1e-12)
        return cls(
            float(energy[0] / energy.sum()),
            float(energy[2] / energy.sum()),
            float(np.median(coherency.real.mean(axis=0))),
        )


@dataclass(frozen=True)
class Plan:
    """The kinds of model worth fitting, and why."""

    couplings: tuple[Coupling, ...]
    reason: str
    fast: bool = False
    """Whether attraction within a sample is so plain that a good diffusive fit settles the matter."""

    @classmethod
    def of(cls, problem: Problem, chosen: Coupling | None) -> "Plan":
        if chosen:
            return cls((chosen,), f"The {chosen} model was asked for.")
        if not (character := Character.of(problem)):
            return cls(("delayed",), "No channel is plainly tied to another, so the most general model was fitted.")
        reason = (
            f"Between closest partners, {character.attracting:.0%} of the coupling is attraction without delay "
            f"and {character.lagging:.0%} lags one way."
        )
        # Among a few channels, a common reference makes them all seem to attract each other.
        if problem.relative and len(problem.spectrum.channels) <= FEW_CHANNELS:
            return cls(
                ("diffusive", "delayed"), "The channels are few and share a reference, so both models were fitted."
            )
        if character.attracting < MOSTLY_ATTRACTING:
            return cls(("delayed",), reason)
        fast = character.attracting > SURELY_ATTRACTING and character.same_instant > FAST
        return cls(("diffusive", "delayed"), reason, fast)
