"""The running sums of raw steps."""

import numpy as np
import pytest

from topostream import Channel, Site
from topostream_plugins.resolvers.auto.step_sums import LEVELLED, PLAIN, StepSums
from topostream_plugins.resolvers.baselines.covariances import SPANS, correlation

NAMES = ("a", "b", "c")
ROWS = np.cumsum(np.random.default_rng(0).normal(size=(1500, 3)) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 1]], axis=0)


def summed(*parts, quantity=None):
    sums = StepSums.of([Site(name, name, (Channel(name, quantity, "deg"),)) for name in NAMES])
    for part in parts:
        sums.update(part)
    return sums


def both_kinds(sums):
    return np.array([sums.covariances(NAMES, kind) for kind in (PLAIN, LEVELLED)])


def test_plain_steps_have_numpy_s_covariance():
    for span, covariance in zip(SPANS, summed(ROWS).covariances(("c", "a"), PLAIN), strict=True):
        assert covariance == pytest.approx(np.cov((ROWS[span:] - ROWS[:-span])[:, [2, 0]].T, bias=True))


def test_batches_panes_and_restarts_change_nothing():
    first = summed(ROWS[:3], ROWS[3:700])
    pane, later = first.detach(), summed()
    later.restore(first.state())
    later.update(ROWS[700:])
    later.merge(pane)
    assert both_kinds(later) == pytest.approx(both_kinds(summed(ROWS)))


def test_no_step_spans_a_gap():
    sums = summed(ROWS[:700])
    sums.interrupt()
    sums.update(ROWS[700:] + 1e6)
    assert both_kinds(sums)[PLAIN] == pytest.approx(both_kinds(summed(ROWS))[PLAIN], abs=0.1)


def test_faded_rows_give_way_to_new_ones():
    sums = summed(-ROWS * [1, -1, 1])
    sums.forget(1e-9)
    sums.interrupt()
    sums.update(ROWS)
    assert both_kinds(sums) == pytest.approx(both_kinds(summed(ROWS)), abs=1e-6)


def test_angles_may_wrap():
    turning = ROWS + 3.0 * np.arange(len(ROWS))[:, None]
    wrapped = summed((turning + 180) % 360 - 180, quantity="voltage angle")
    assert both_kinds(wrapped) == pytest.approx(both_kinds(summed(turning)))


@pytest.mark.parametrize("value", [1e30, 1e300, np.inf, np.nan])
def test_levelled_steps_survive_bad_values(value):
    rows = ROWS.copy()
    rows[500, [0, 2]] = value
    spoiled, clean = (correlation(summed(some).covariances(NAMES, LEVELLED)[0]) for some in (rows, ROWS))
    assert spoiled == pytest.approx(clean, abs=0.05)
