"""What a resolver is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from topostream.core.prior import Prior
from topostream.core.sites import Site
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Topology

if TYPE_CHECKING:
    from topostream.plugin_api.stages import Decomposer, RunningSums

Progress = Callable[[str, float], None]
"""Told what a solve is doing, and the share of its budget that is spent."""


def silently(activity: str, share: float) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Stretches:
    """The rows behind a spectrum in consecutive stretches of time, so that a result can be checked on parts."""

    rows: tuple[float, ...]
    """The rows in each stretch, oldest first."""
    spectrum: Callable[[Sequence[int]], Spectrum | None]
    """The spectrum of the stretches with these numbers together, or None if they have too few rows."""


@dataclass(frozen=True)
class Problem:
    """A spectrum, and everything else that `Resolver.resolve` is given."""

    spectrum: Spectrum
    decomposer: "Decomposer"
    """Call it for the split of whichever matrix is needed; a split that is not asked for costs nothing."""
    alpha: float = 0.01
    """The accepted chance of any false edge."""
    band: tuple[float, float] = (0.0, math.pi)
    """The frequencies to use, in radians a sample."""
    prior: Prior = field(default_factory=Prior)
    relative: bool = False
    """True when only differences between channels mean anything, as for angles measured against a reference."""
    previous: Topology | None = None
    """The last answer on this stream, to start from."""
    stretches: Stretches | None = None
    """None for an exact spectrum, and where the sums are too large to keep apart."""
    effort: float = 1.0
    """A multiple of the work that a solve may usually do."""
    progress: Progress = silently
    unreduced: Spectrum | None = None
    """Where channels were left out of `spectrum` because the others determine them, the spectrum that has them too.

    It cannot be inverted, but its `step_covariance` is sound. An answer may have edges at those channels.
    """
    rate: float | None = None
    """Samples a second, where that is known."""
    oscillations_removed: bool = False
    """True if conditioning took a steady oscillation out of the spectrum. Raw rows still hold it."""


@dataclass(frozen=True)
class SiteProblem:
    """The sums that a resolver asked for, and everything else that `Resolver.resolve_sites` is given."""

    sites: tuple[Site, ...]
    sums: Mapping[str, "RunningSums"]
    """Those of `Resolver.start_sums`, over all the rows that are remembered."""
    spectral: Callable[[], Problem | None] = lambda: None
    """Gives the problem that `Resolver.resolve` would get, or None where there is no spectrum."""
    stretches: Sequence[Mapping[str, "RunningSums"]] = ()
    """The same sums in consecutive stretches of time, oldest first; only one where they are too large."""
    rate: float | None = None
    """Samples a second, where that is known."""
    alpha: float = 0.01
    prior: Prior = field(default_factory=Prior)
    previous: Topology | None = None
    effort: float = 1.0
    progress: Progress = silently
