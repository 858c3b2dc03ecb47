"""The chance that a line is real. Noise is seldom the doubt: it is whether another flow only resembles the line's."""

import math

from topostream_plugins.resolvers.phasor.candidates import (
    MAX_OFFSET,
    MAX_UNEXPLAINED,
    MAX_UNEXPLAINED_PAIR,
    MIN_SHARPNESS,
    SHARP,
)
from topostream_plugins.resolvers.phasor.circuits import Impedance, Meeting, Pair, Reach, phase_offset
from topostream_plugins.resolvers.phasor.regression import Relation
from topostream_plugins.resolvers.phasor.tolerance import Tolerance

MAX_CONFIDENCE = 0.99
"""Two lines in series through an unmetered bus with no load look exactly like one."""
AT_LIMIT = 0.5
"""What a fit keeps of its confidence for each limit that it only just meets."""
UNUSUAL = 0.85
"""The same for a capacitor or a reversed current that no second current bears out."""
WITH_RIVAL = 0.7
"""The same where another wiring fits as well, and only what is usual in grids has decided."""
OF_SPUR = 0.8
"""A line with a steady flow to a dead end cannot be told from a second PMU at the same bus by any fluctuation."""


def _within(share_of_limit: float) -> float:
    """1 well inside a limit, and `AT_LIMIT` at it."""
    return 1 - (1 - AT_LIMIT) * min(share_of_limit, 1.0) ** 3


def _of_drop(drop: Relation, impedances: tuple[Impedance, ...], tolerance: Tolerance) -> float:
    shares = drop.unexplained / MAX_UNEXPLAINED, tolerance.strain(drop) ** (1 / 3), phase_offset(drop) / MAX_OFFSET
    is_ordinary = all(each.is_ordinary for each in impedances)
    return MAX_CONFIDENCE * math.prod(map(_within, shares)) * (1.0 if is_ordinary else UNUSUAL)


def of_pair(pair: Pair, tolerance: Tolerance, *, has_rival: bool) -> float:
    misfit = max(tolerance.slow_misfit(pair.through), tolerance.slow_misfit(pair.forward.drop))
    shares = pair.through.unexplained / MAX_UNEXPLAINED_PAIR, max(misfit - 1, 0)
    # Noisy currents of neighbouring lines look alike too, unless the voltages show an ordinary line between them.
    is_borne_out = all(each.is_ordinary and each.sharpness > MIN_SHARPNESS for each in pair.impedances)
    doubt = 1.0 if pair.through.unexplained < SHARP or is_borne_out else UNUSUAL
    return MAX_CONFIDENCE * math.prod(map(_within, shares)) * doubt * (WITH_RIVAL if has_rival else 1.0)


def of_reach(reach: Reach, tolerance: Tolerance, *, has_rival: bool) -> float:
    return _of_drop(reach.drop, (reach.impedance,), tolerance) * (WITH_RIVAL if has_rival else 1.0)


def of_meeting(meeting: Meeting, tolerance: Tolerance) -> float:
    return _of_drop(meeting.drop, meeting.impedances, tolerance)
