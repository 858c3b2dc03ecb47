"""The order and the cost of the work on a batch."""

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_info, threadpool_limits

from topostream import Engine, Settings
from topostream.conditioning import conditioner
from topostream.conditioning.stream import FRAME_ROWS, HELD_ROWS
from topostream.engine.intake import Intake


def noise(rows, channels):
    columns = {f"x{k}": column for k, column in enumerate(np.random.default_rng(0).standard_normal((channels, rows)))}
    return pa.record_batch({"time": np.arange(rows).astype("M8[s]"), **columns})


def test_rows_are_watched_before_their_frame_is_cleaned():
    batch, intake, seen = noise(FRAME_ROWS + HELD_ROWS, 3), Intake(Settings()), []
    intake.update(batch[:-1])
    intake.on_rows = lambda rows: seen.append((rows.first, intake.conditioner.stream.cleaned))
    intake.update(batch[-1:])
    assert seen == [(len(batch) - 1, 0)]
    assert intake.conditioner.stream.cleaned == FRAME_ROWS


def test_frames_are_summed_on_one_thread_and_the_users_setting_stays():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    import scipy.linalg  # noqa: F401

    intake, during = Intake(Settings()), []
    intake.on_rows = lambda _: during.append(threads())
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        intake.update(noise(FRAME_ROWS + HELD_ROWS, 3))
        assert (during[-1], threads()) == ({1}, before)


def test_a_wide_feed_is_judged_twice_and_settles_like_a_narrow_one(monkeypatch):
    judge, judged = conditioner.choose_channels, []
    monkeypatch.setattr(conditioner, "MAX_COLUMNS_REJUDGED", 3)
    monkeypatch.setattr(conditioner, "choose_channels", lambda rows, *a: judged.append(len(rows)) or judge(rows, *a))
    batch, engine = noise(70, 4).append_column("n", pa.array(np.arange(70))), Engine()
    for row in range(len(batch)):
        engine.update(batch[row : row + 1])
    assert judged == [1, 64]
    assert engine.channels == ("x0", "x1", "x2", "x3")
