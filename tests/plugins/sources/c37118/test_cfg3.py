from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.pmu import Pmu, read
from topostream import InputError
from topostream_plugins.sources.c37118.configuration_frames import ConfigurationError, ConfigurationReader
from topostream_plugins.sources.c37118.frames import Frame

PMU = Pmu("Nördlingen substation", phasors=("V1", "I1"), floats=False, step=915_527)
FRAGMENTS = [Frame.decode(raw) for raw in PMU.cfg3(fragment_bytes=25)]
WHOLE = ConfigurationReader().take(Frame.decode(*PMU.cfg3()))


def configurations(frames):
    return list(filter(None, map(ConfigurationReader().take, frames)))


@given(st.integers(1, 100))
def test_fragments_give_what_the_whole_frame_does_wherever_they_are_cut(size):
    assert configurations(map(Frame.decode, PMU.cfg3(fragment_bytes=size))) == [WHOLE]


def test_a_series_that_began_earlier_or_was_abandoned_is_passed_over():
    assert configurations([*FRAGMENTS[2:], *FRAGMENTS[:2], *FRAGMENTS]) == [WHOLE]


@pytest.mark.parametrize("lost", [1, -2])
def test_a_lost_fragment_is_noticed(lost):
    with pytest.raises(ConfigurationError):
        configurations(frame for frame in FRAGMENTS if frame is not FRAGMENTS[lost])


def test_endless_fragments_take_bounded_memory():
    with pytest.raises(ConfigurationError, match="do not end"):
        configurations(replace(FRAGMENTS[0], body=k.to_bytes(2) + bytes(60_000)) for k in range(1, 1000))


def test_a_device_that_sends_both_kinds_keeps_one_set_of_columns(tmp_path):
    short = replace(PMU, name="Nordlingen subst")
    frames = [short.configuration(), short.data(0), *PMU.cfg3(fragment_bytes=50), short.data(1)]
    (path := tmp_path / "both.c37").write_bytes(b"".join(frames))
    table, notes = read(path)
    assert (table.shape, notes, table["Nordlingen subst.V1.angle"].null_count) == ((2, 5), [], 0)


@given(st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), max_size=4))
def test_any_cfg3_under_a_correct_crc_is_read_or_refused(tmp_path, changes):
    frame = Frame.decode(*PMU.cfg3())
    body = bytearray(frame.body)
    for position, value in changes:
        body[position % len(body)] = value
    data = replace(PMU, name="any").data(0)
    (path := tmp_path / "fuzzed.c37").write_bytes(replace(frame, body=bytes(body)).encode() + data)
    try:
        table, notes = read(path, quantities="all")
    except InputError as error:
        table, notes = [], [str(error)]
    assert len(table) == 1 or notes
