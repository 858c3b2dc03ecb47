"""What a spectrum shows before any model is fitted."""

from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Problem
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning


@dataclass(frozen=True)
class CouplingScreen:
    """How each channel is tied to its closest partner, and whether only the channels' differences are seen.

    Attraction within a sample makes the partial coherency positive at every frequency. A one-way delay turns its
    phase. Delays both ways, or inertia, leave it real but make it negative at high frequencies.
    """

    only_differences: bool
    """Whether a reference, or a drift that is huge in every band, hides what the channels do together."""
    attracting: float = 0
    """The share of the squared partial coherency that is real and positive; zero if no channel is tied to another."""
    lagging: float = 0
    """The share that is imaginary."""
    same_instant: float = 0
    """The median over channels of that coherency's mean: what is left of it within one sample."""

    @classmethod
    def of(cls, problem: Problem) -> "CouplingScreen":
        """The screen of a problem's spectrum."""
        binned = problem.spectrum.binned(np.linspace(*problem.band, LikelihoodTuning.screening_bands + 1))
        n = len(binned.channels)
        only_differences = problem.relative or all(map(_has_masking_mode, binned.partial_coherency))
        power = (np.abs(binned.partial_coherency) ** 2).mean(axis=0) * (1 - np.eye(n))
        chance = 1 / (binned.averages * binned.free_samples / binned.samples) if binned.samples < np.inf else 0
        tied = np.flatnonzero(power.max(axis=1) > 2 * chance + 1e-9)
        if not len(tied):
            return cls(only_differences)
        coherency = binned.partial_coherency[:, tied, power[tied].argmax(axis=1)]
        # Noise is half real and half imaginary, and its real half is as often positive as negative.
        parts = [coherency.real.clip(min=0), coherency.real.clip(max=0), coherency.imag]
        energy = (np.array([(part**2).mean() for part in parts]) - chance / np.array([4, 4, 2])).clip(min=1e-12)
        attracting, _, lagging = (energy / energy.sum()).tolist()
        return cls(only_differences, attracting, lagging, float(np.median(coherency.real.mean(axis=0))))

    def __str__(self) -> str:
        if not self.attracting:
            return "No channel is plainly tied to another."
        return (
            f"Between closest partners, {self.attracting:.0%} of the coupling is attraction without delay "
            f"and {self.lagging:.0%} lags one way."
        )


def _has_masking_mode(partial_coherency: ComplexArray) -> bool:
    return bool(np.linalg.eigvalsh(-partial_coherency)[0] < 1 / LikelihoodTuning.masking_gain)
