"""A wide feed's frames are summed beside its rows, with the result that taking them in turn gives."""

import threading

import numpy as np
import pyarrow as pa
import pytest

from support.counting import Counting, Totals
from support.live import RING, coupled, timed
from topostream import Settings
from topostream.conditioning.stream import FRAME_ROWS, HELD_ROWS, LATE_ROWS
from topostream.live import engine as live_engine
from topostream.live.engine import LiveEngine
from topostream.live.monitor import Monitor
from topostream.live.updater import Updater

DUE = FRAME_ROWS + HELD_ROWS
# Some rows are lost, and some come twice.
ORDER = np.r_[:1000, 1005 : DUE + 120, DUE + 110 : DUE + 3000]
ROWS = timed(coupled((DUE + 3000, RING))).take(pa.array(ORDER)).combine_chunks()


@pytest.fixture(autouse=True)
def every_feed_is_wide(monkeypatch):
    monkeypatch.setattr(live_engine, "MIN_COLUMNS_ASIDE", 1)


def feed(engine, stop):
    start = engine.conditioner.stream.received if engine.conditioner else 0
    for batch in ROWS[start:stop].to_batches(64):
        engine.update(batch)
    return engine


def fed(stop, *, leaves_frames=True):
    engine = LiveEngine(Settings())
    engine.leaves_frames = leaves_frames
    return feed(engine, stop)


class Meanwhile:
    """A lock that lets something happen between its first and second use."""

    def __init__(self, action):
        self._actions = [action, lambda: None]

    def __enter__(self):
        pass

    def __exit__(self, *_):
        self._actions.pop(0)()


def test_a_frame_summed_aside_leaves_the_same_state():
    engine = fed(DUE + 64)
    assert engine.sums is None
    engine.sum_frame_aside(Meanwhile(lambda: feed(engine, DUE + 300)))
    np.testing.assert_equal(engine.state(), fed(DUE + 300, leaves_frames=False).state())


def test_a_frame_that_waits_counts_in_solves_and_survives_a_restart():
    engine, plain, restarted = fed(DUE + 300), fed(DUE + 300, leaves_frames=False), LiveEngine(Settings())
    np.testing.assert_equal(engine.ended().sums.state(), plain.ended().sums.state())
    restarted.restore(engine.state())
    np.testing.assert_equal(feed(restarted, DUE + 400).state(), feed(plain, DUE + 400).state())


def test_rows_that_overtake_the_frame_sum_it_themselves_and_only_once():
    engine, stop = fed(DUE + 64), DUE + LATE_ROWS + 64
    engine.sum_frame_aside(Meanwhile(lambda: feed(engine, stop)))
    np.testing.assert_equal(engine.state(), fed(stop, leaves_frames=False).state())


def test_the_frame_does_not_bring_back_what_was_forgotten_meanwhile():
    engine = fed(DUE + 64)
    engine.sum_frame_aside(Meanwhile(lambda: engine.forget_before(2500)))
    assert engine.snapshot().rows < 1000


def test_rows_are_taken_while_an_updater_sums_a_frame(monkeypatch):
    summing, may_finish, update = threading.Event(), threading.Event(), Totals.update

    def slowly(sums, rows):
        if threading.current_thread().name == "topostream-frame":
            summing.set()
            may_finish.wait(60)
        update(sums, rows)

    monkeypatch.setattr(Totals, "update", slowly)
    monitor, failures = Monitor(Settings(resolver=Counting())), []
    updater = Updater(monitor, failures.append, on_pause=False)
    feed(monitor.engine, DUE + 64)
    updater.rows_arrived()
    assert summing.wait(60)
    monitor.take(ROWS[DUE + 64 : DUE + 100].to_batches()[0])
    assert monitor.engine.frame_is_due
    may_finish.set()
    updater._summing.join()
    updater.stop()
    assert not monitor.engine.frame_is_due
    assert not any(failures)
    assert monitor.update().method["rows"] == DUE + 100


def test_a_long_batch_sums_the_frame_that_waits():
    engine = fed(DUE + 64)
    engine.update(ROWS[DUE + 64 : DUE + 200].to_batches()[0])
    np.testing.assert_equal(engine.state(), fed(DUE + 200, leaves_frames=False).state())


def test_a_narrow_feed_leaves_no_frame(monkeypatch):
    monkeypatch.setattr(live_engine, "MIN_COLUMNS_ASIDE", ROWS.num_columns)
    assert fed(DUE + 64).sums is not None
