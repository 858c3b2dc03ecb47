"""Reads a jump of the voltages without a model.

When a line opens, its flow is in effect injected at one end and drawn at the other. So those two buses jump furthest,
in opposite directions, and the angle between them widens. A load or a generator moves every angle the same way.
"""

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.detectors.jump.currents import standing_angle
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import Step
from topostream_plugins.detectors.jump.switching import MAX_CANDIDATES, Disturbance, Switching

MOVED_ERRORS = 6
"""Standard errors from which a voltage has jumped at all."""
OPPOSITE_ERRORS = 4
"""Standard errors by which each end must have moved in its own direction. It is the furthest of many."""
FAR_END_SHARE = 0.1
"""An angle that moved against a few others by this share of their jump is a line's other end, so no clock jumped."""
SWING_SHARE = 0.1
"""A clock's jump is not accompanied by a swing of this share of it."""
LEVEL_ERRORS = 3
"""Standard errors within which two buses jumped equally far."""
MIN_JUMP = np.radians(0.05)
"""Smaller steps are the everyday switching of small loads, and are not reported."""
ANGLE_SHARE = 0.35
"""The angles must spread by this share of the magnitudes' spread, or the cause is a tap changer or a capacitor."""
SAME_LEVEL = 0.15
"""Voltages of one level differ by less than this share."""
MIN_WIDENING = 0.1
"""Opening a line widens the angle across it by at least this share; between distant buses it changes far less."""
MIN_NARROWING = 0.2
"""Closing a line narrows the angle across it by at least this share."""
INSTRUMENT_ERROR = np.radians(0.3)
"""The fixed error in the angle between two sites, which comes from their voltage transformers."""


def moved(step: Step) -> Indices:
    """The voltages that jumped."""
    jump = step.jump
    in_angle = np.abs(jump.imag) > np.maximum(MOVED_ERRORS * step.angle_error, MIN_JUMP)
    in_magnitude = np.abs(jump.real) > np.maximum(MOVED_ERRORS * step.magnitude_error, MIN_JUMP)
    offset, error = _about_median(step)
    apart = np.abs(offset) > np.maximum(MOVED_ERRORS * error, MIN_JUMP)
    return np.flatnonzero(step.valid & (in_angle | in_magnitude | apart))


def clock_jump(step: Step, sensors: Sensors) -> Disturbance | None:
    """The step as a jump of one clock, if some angles turned alike while the others and all magnitudes stayed."""
    valid = np.flatnonzero(step.valid)
    jump, (offset, error) = step.jump[valid], (part[valid] for part in _about_median(step))
    if (np.abs(jump.real) > MOVED_ERRORS * step.magnitude_error[valid]).any():
        return None
    furthest = int(np.abs(offset).argmax())
    with_median = np.abs(offset) < MOVED_ERRORS * error
    with_furthest = np.abs(offset - offset[furthest]) < MOVED_ERRORS * np.hypot(error, error[furthest])
    if not (with_median | with_furthest).all():
        return None
    if with_median.all():
        return None if len(valid) < 2 else _common_turn(step)
    turned = min(~with_median, with_median, key=lambda group: -np.abs(jump.imag[group]).mean())
    turn, rest, errors = jump.imag[turned].mean(), jump.imag[~turned], step.angle_error[valid][~turned]
    against = -np.sign(turn) * rest > np.maximum(OPPOSITE_ERRORS * errors, FAR_END_SHARE * abs(turn))
    if against.any() or (np.abs(rest) > MOVED_ERRORS * errors).any():
        return None
    node, by = sensors.nodes[valid[turned][0]], _degrees(turn)
    others = f" and {turned.sum() - 1} more" if turned.sum() > 1 else ""
    return Disturbance("clock_jump", node, f"The angle at {sensors.label(node)}{others} turned by {by}; no other did.")


def opposite_jumps(step: Step, sensors: Sensors) -> Switching | None:
    """The line between the buses that jumped furthest each way, if the jump is that of a line."""
    valid = np.flatnonzero(step.valid)
    jump, (offset, error) = step.jump, _about_median(step)
    order = valid[np.argsort(jump.imag[valid])]
    ahead, behind = int(order[-1]), int(order[0])
    spread = jump.imag[ahead] - jump.imag[behind]
    if spread < ANGLE_SHARE * np.ptp(jump.real[valid]) and not _lost_reactive_flow(step, sensors, ahead, behind):
        return None
    # Where the grid as a whole hardly moved, an end stands out from it more clearly than from its own past.
    apart = np.where(jump.imag * offset > offset**2 / 2, offset / error, 0)
    # The correction for the swing is if anything too large, so it can feign only a jump against the swing.
    against = np.where(step.swing.imag * jump.imag < 0, step.swing.imag, 0)
    own = jump.imag / np.sqrt(np.diag(step.angle_covariance) + against**2)
    scores = max(own[ahead], apart[ahead]), -min(own[behind], apart[behind])
    closed = _narrowed(step.before[-1, ahead] / step.before[-1, behind], spread)
    if min(scores) < OPPOSITE_ERRORS or closed is None:
        return None
    # A bus that only hangs on an end jumps with it. The end is the one that is nearer to the other end.
    pairs = [(a, b) for a in _level_with(step, ahead, valid) for b in _level_with(step, behind, valid)]
    if any(sensors.nodes[a] == sensors.nodes[b] for a, b in pairs):
        return None
    pairs.sort(key=lambda pair: float(_distance(step.angle_noise, *pair)))
    lines = tuple(dict.fromkeys((sensors.nodes[min(pair)], sensors.nodes[max(pair)]) for pair in pairs))
    ends = (f"{_degrees(jump.imag[k])} at {sensors.label(sensors.nodes[k])}" for k in pairs[0])
    evidence = (
        f"The voltage angle jumped by {' and by '.join(ends)}, the furthest each way. "
        "That is the line only if every bus has a PMU; else it is one near them, and --model would tell which."
    )
    return Switching(lines[:MAX_CANDIDATES], closed, evidence)


def described(step: Step, sensors: Sensors) -> Disturbance:
    """What a step that names no line looks like."""
    jump = np.where(step.valid, step.jump, 0)
    place = int(np.abs(jump).argmax())
    node = sensors.nodes[place]
    if np.abs(jump.imag).max() < np.abs(jump.real).max():
        by = f"{np.expm1(jump.real[place]):+.1%}"
        return Disturbance("voltage_step", node, f"The voltage stepped by {by} at {sensors.label(node)}.")
    by = _degrees(jump.imag[place])
    return Disturbance("power_step", node, f"The voltage angle jumped furthest at {sensors.label(node)}, by {by}.")


def short_circuit(step: Step, sensors: Sensors) -> Disturbance | None:
    """The dip of the voltages during the step, if there was one."""
    if not step.dipped:
        return None
    node = sensors.nodes[int(step.depth.argmax())]
    evidence = f"The voltage at {sensors.label(node)} dipped by {step.depth.max():.0%} and recovered."
    return Disturbance("short_circuit", node, evidence)


def swung_apart(step: Step) -> bool:
    """Whether the step set the machines swinging, as a short circuit does and no clock can.

    The swing then makes the errors so wide that all angles seem to have turned alike.
    """
    swing, noise = np.ptp(step.swing.imag[step.valid]), np.sqrt(np.median(np.diag(step.angle_covariance)[step.valid]))
    return bool(swing > max(LEVEL_ERRORS * noise, SWING_SHARE * np.ptp(step.jump.imag[step.valid])))


def _lost_reactive_flow(step: Step, sensors: Sensors, a: int, b: int) -> bool:
    """Whether most of the magnitudes' spread lies between these two buses too, and no transformer can join them."""
    magnitudes = step.jump.real
    if abs(magnitudes[a] - magnitudes[b]) < np.ptp(magnitudes[step.valid]) / 2 or sensors.voltages[a].per_unit:
        return False
    return bool(abs(np.log(np.abs(step.before[-1, a] / step.before[-1, b]))) < SAME_LEVEL)


def _narrowed(ratio: complex, spread: float) -> bool | None:
    """Whether a jump of ``spread`` closed a line across which the voltages had ``ratio``; None if no line fits."""
    whole, across_transformer = float(np.angle(ratio)), abs(np.log(abs(ratio))) > SAME_LEVEL
    for standing in (whole, standing_angle(ratio)) if across_transformer else (whole,):
        if -INSTRUMENT_ERROR < standing < spread / MIN_WIDENING + INSTRUMENT_ERROR:
            return False
        if MIN_NARROWING * -standing < spread < INSTRUMENT_ERROR - standing:
            return True
    return None


def _about_median(step: Step) -> tuple[RealArray, RealArray]:
    """Each angle's jump less the median one, and its standard error, which is free of the grid's common noise."""
    valid, covariance = step.valid, step.angle_covariance
    mean = covariance[:, valid].mean(axis=1)
    variance = np.diag(covariance) - 2 * mean + mean[valid].mean()
    swing = step.swing.imag - np.median(step.swing.imag[valid])
    # The median is itself one of the angles, so it is as uncertain as a typical one.
    variance = variance + np.median(variance[valid]) + swing**2
    return step.jump.imag - np.median(step.jump.imag[valid]), np.sqrt(variance)


def _level_with(step: Step, furthest: int, valid: Indices) -> list[int]:
    """The voltages whose jump cannot be told from the furthest."""
    variance = _distance(step.angle_covariance, furthest, valid)
    gap = np.abs(step.jump.imag[valid] - step.jump.imag[furthest])
    return list(valid[gap <= LEVEL_ERRORS * np.sqrt(variance.clip(0))].tolist())


def _distance(covariance: RealArray, a: int, b: int | Indices) -> RealArray:
    """The variance of the difference of two angles, which grows with the reactance between them."""
    return np.asarray(covariance[a, a] + covariance[b, b] - 2 * covariance[a, b])


def _common_turn(step: Step) -> Disturbance:
    by = _degrees(float(np.median(step.jump.imag[step.valid])))
    return Disturbance("common_jump", None, f"All angles turned by {by}: a clock, or an event far outside.")


def _degrees(radians: float) -> str:
    return f"{np.degrees(radians):+.2f}°"
