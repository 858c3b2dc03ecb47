"""What STAT and FRACSEC say of the values and their times."""

import numpy as np
import pytest

from support.pmu import START, Pmu, concentrator, frame_numbers, joined, read

PMU, SOUTH = Pmu(), Pmu("South", id=8)
ANGLE = "North.V1.angle"
MODIFIED = 0x0200
PENDING, OCCURRED, DELETED = 0x10, 0x20, 0x40


@pytest.fixture
def played(tmp_path):
    def play(frames, configuration=None, **options):
        (path := tmp_path / "frames.c37").write_bytes((configuration or PMU.configuration()) + b"".join(frames))
        return read(path, **options)

    return play


@pytest.mark.parametrize("flagged", [{2, 3}, {0, 1}])
def test_interpolated_frames_are_missing_for_their_station_alone(played, flagged):
    frames = [joined([PMU.data(k, status=MODIFIED * (k in flagged)), SOUTH.data(k)]) for k in range(6)]
    table, (note,) = played(frames, concentrator([PMU, SOUTH]))
    assert frame_numbers(table[ANGLE]) == [None if k in flagged else k for k in range(6)]
    assert (table["North.V1.magnitude"].null_count, table["South.V1.angle"].null_count) == (2, 0)
    assert note.startswith("North flagged some frames as modified")
    assert played(frames, concentrator([PMU, SOUTH]), modified="keep")[0][ANGLE].null_count == 0


def test_a_station_that_was_once_unmodified_is_remembered_from_batch_to_batch(played, monkeypatch):
    monkeypatch.setattr("topostream_plugins.sources.c37118.capture.BATCH_BYTES", 1)
    assert frame_numbers(played(PMU.data(k, status=MODIFIED * (k > 0)) for k in range(4))[0][ANGLE]) == [0] + [None] * 3


def test_steady_down_sampling_is_used_and_noted(played):
    frames = [PMU.data(k, status=0x8000 if k == 2 else MODIFIED) for k in range(4)]
    table, notes = played(frames)
    assert frame_numbers(table[ANGLE]) == [0, 1, None, 3]
    assert "down-sampling" in notes[-1]
    assert played(frames, modified="drop")[0][ANGLE].null_count == 4


@pytest.mark.parametrize("status", [1 << 6, 3 << 6, 2 << 6 | 0x30])
def test_a_small_stated_time_error_is_sound_even_in_holdover(played, status):
    table, notes = played([PMU.data(3, status=status, time_quality=5)])
    assert (frame_numbers(table[ANGLE]), notes) == ([3], [])


@pytest.mark.parametrize("quality", [6, 0xF])
def test_a_poor_clock_costs_a_pmu_its_angles_but_not_a_concentrator(played, quality):
    table, (note,) = played([PMU.data(3, time_quality=quality)])
    assert (frame_numbers(table[ANGLE]), table["North.V1.magnitude"].to_pylist()) == ([None], [230])
    assert "c37118.unsynchronised" in note
    table, (note,) = played([joined([PMU.data(3, time_quality=quality), SOUTH.data(3)])], concentrator([PMU, SOUTH]))
    assert frame_numbers(table[ANGLE]) == [3]
    assert "concentrator of North, South" in note


@pytest.mark.parametrize("during", [PENDING, OCCURRED])
def test_a_leap_second_leaves_a_gap_and_time_never_goes_back(played, during):
    frames = [PMU.data(k, time_quality=PENDING) for k in range(100)]
    frames += [PMU.data(k, time_quality=during, phasors=[(230, 1.0)]) for k in range(50, 100)]
    frames += [PMU.data(k, time_quality=OCCURRED) for k in range(100, 200)]
    table, (note,) = played(frames)
    assert frame_numbers(table[ANGLE]) == [*range(100), *range(150, 200)]
    assert np.array_equal(
        table["time"].cast("int64"), START * 10**9 + np.array(frame_numbers(table[ANGLE])) * 20_000_000
    )
    assert "leap second" in note


def test_a_frame_out_of_order_on_the_day_after_is_no_leap_second(played):
    table, notes = played(PMU.data(k, time_quality=OCCURRED) for k in (0, 1, 3, 2, 4, 5))
    assert {4, 5} <= set(frame_numbers(table[ANGLE]))
    assert not any("leap" in note for note in notes)


def test_a_deleted_leap_second_loses_no_frame(played):
    numbers = [*range(50), *range(100, 150)]
    table, _ = played(PMU.data(k, time_quality=DELETED | (PENDING if k < 50 else OCCURRED)) for k in numbers)
    assert frame_numbers(table[ANGLE]) == numbers


def test_one_warning_names_many_stations(played):
    pmus = [Pmu(f"S{k}", id=k + 1) for k in range(20)]
    _, (note,) = played([joined([pmu.data(0, status=0x8000) for pmu in pmus])], concentrator(pmus))
    assert "S11 and 8 more flagged" in note
