"""The rules that read a jump without a model, on steps made by hand."""

import numpy as np
import pytest

from topostream import Channel, PhasorChannels, Site
from topostream_plugins.detectors.jump.angles import clock_jump, opposite_jumps, swung_apart
from topostream_plugins.detectors.jump.sensors import Sensors
from topostream_plugins.detectors.jump.step import Step

NAMES = "abcde"
SENSORS = Sensors(tuple(Site(n, n, (), (PhasorChannels(n, (Channel(n, unit="deg"),)),)) for n in NAMES))
TRIP = (1, -1, 0.3, -0.2, 0)


def step_of(jump, *, standing=1.0, magnitudes=0, kv=230, swing=0, common_noise=0.0):
    """A step in which the angles jump by some degrees. Before that, a is ``standing`` degrees ahead of the rest."""
    before = kv * np.exp(1j * np.radians([standing, 0, 0, 0, 0]))
    slope = 1j * np.radians(swing) * np.ones(5)
    after = before * np.exp(np.add(magnitudes, 1j * np.radians(jump)) + np.outer([1, 2, 3], slope))
    noise = np.radians(0.003) ** 2 * np.eye(5) + np.radians(common_noise) ** 2
    return Step(0, 0, 2, np.tile(before, (3, 1)), after, np.abs(before), noise, np.zeros(5), sharp=True)


def line(jump, **circumstances):
    found = opposite_jumps(step_of(jump, **circumstances), SENSORS)
    return found and ("+" if found.closed else "-", *map("".join, found.lines))


@pytest.mark.parametrize(
    ("standing", "expected"),
    [(1, ("-", "ab")), (-0.2, ("-", "ab")), (-29, None), (-3, ("+", "ab")), (25, None), (-14, None), (-1, None)],
    ids=["widens", "instrument error", "no transformer", "narrows", "far apart", "hardly narrows", "overshoots"],
)
def test_the_angle_across_tells_an_opening_from_a_closing_and_from_neither(standing, expected):
    assert line(TRIP, standing=standing) == expected


def test_a_transformer_may_shift_the_angle():
    assert line(TRIP, standing=-29, kv=np.array([230, 110, 230, 230, 230])) == ("-", "ab")


def test_a_jump_that_is_mostly_in_magnitude_is_a_line_only_within_one_voltage_level():
    jump, magnitudes = np.divide(TRIP, 10), [0.002, -0.012, 0, 0, 0]
    assert line(jump, magnitudes=magnitudes) == ("-", "ab")
    assert line(jump, magnitudes=magnitudes, kv=np.array([230, 110, 230, 230, 230])) is None
    assert line(jump, magnitudes=[0.002, 0.002, 0.012, 0, 0]) is None


def test_a_small_jump_counts_with_the_swing_but_not_against_it():
    jump = (0.06, -2, -0.5, -0.4, -0.3)
    assert line(jump, swing=[0.1, 0, 0, 0, 0]) == ("-", "ab")
    assert line(jump, swing=[-0.1, 0, 0, 0, 0]) is None


def test_an_end_may_stand_out_from_a_noisy_grid_that_did_not_move_with_the_other():
    assert line((0.08, -2, 0, 0, 0), common_noise=0.03) == ("-", "ab")
    assert line((0.01, -2, -0.3, -0.3, -0.3), common_noise=0.03) is None


def test_buses_that_jump_equally_far_are_candidates():
    assert sorted(line((1, -1, -1.002, 0, 0))[1:]) == ["ab", "ac"]


def test_one_angle_that_turns_is_a_clock_unless_another_moved_against_it():
    assert clock_jump(step_of((0.1, 0, 0, 0, 0)), SENSORS).node == "a"
    assert clock_jump(step_of((0.1, -0.024, 0, 0, 0)), SENSORS) is None
    assert clock_jump(step_of((3.0, -0.024, 0, 0, 0)), SENSORS).node == "a"


def test_machines_that_swing_apart_show_that_no_clock_jumped():
    assert swung_apart(step_of((1, 0, 0, 0, 0), swing=[0.5, 0, 0, 0, 0]))
    assert not swung_apart(step_of((1, 0, 0, 0, 0), swing=0.5))
