from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyc37.frame import CommonFrame

from support.pmu import START, Pmu, read
from topostream import InputError
from topostream_plugins.sources.c37118.configuration_frames import ConfigurationError, decode_configuration
from topostream_plugins.sources.c37118.frames import Command, Frame, FrameType, Splitter, encode_command

PMU = Pmu(phasors=("VA", "IA"))
RAW = [PMU.configuration(), *(PMU.data(k) for k in range(6))]
FRAMES = [Frame.decode(raw) for raw in RAW]
STREAM = b"".join(RAW)

edits = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), max_size=4)


def edited(data, changes):
    data = bytearray(data)
    for position, value in changes:
        data[position % len(data)] = value
    return bytes(data)


def split(data, size):
    splitter = Splitter()
    return [frame for k in range(0, len(data), size) for frame in splitter.feed(data[k : k + size])], splitter.damaged


@pytest.mark.parametrize(
    ("command", "name"), [(Command.STOP, "stop"), (Command.START, "start"), (5, "cfg2"), (6, "cfg3")]
)
def test_pyc37_understands_the_commands(command, name):
    frame = CommonFrame.convert2frame(encode_command(Command(command), 241))
    assert (frame.get_command(), frame.get_id_code()) == (name, 241)


@given(st.integers(1, 500))
def test_frames_are_found_however_the_bytes_are_cut(size):
    assert split(STREAM, size) == (FRAMES, False)


@settings(max_examples=200)
@given(st.binary(min_size=1, max_size=40), st.sampled_from([b"", b"\xaa\x01", b"\xaa\x31\xff\xff"]), st.integers(1, 99))
def test_noise_between_frames_loses_none(noise, false_start, size):
    assert split(b"".join([*RAW[:3], false_start, noise, *RAW[3:]]), size) == (FRAMES, True)


def test_any_flipped_bit_loses_that_frame_alone():
    for bit in range(8 * len(RAW[2])):
        damaged = edited(RAW[2], [(bit // 8, RAW[2][bit // 8] ^ 1 << bit % 8)])
        assert split(b"".join([*RAW[:2], damaged, *RAW[3:]]), 50) == (FRAMES[:2] + FRAMES[3:], True)


def test_endless_noise_takes_bounded_memory():
    splitter = Splitter()
    for _ in range(100):
        assert not splitter.feed(b"\xaa\x01\xff\xff" + bytes(10_000))
    assert len(splitter._buffer) < 2**16


@settings(max_examples=300)
@given(edits, edits, st.binary(min_size=len(FRAMES[1].body), max_size=len(FRAMES[1].body)))
def test_any_content_under_a_correct_crc_is_read_or_refused(tmp_path, in_head, anywhere, body):
    described = edited(edited(FRAMES[0].body[:32], in_head) + FRAMES[0].body[32:], anywhere)
    frames = [replace(FRAMES[0], body=described), replace(FRAMES[1], body=body, second=2**32 - 1, fraction=2**24 - 1)]
    (path := tmp_path / "fuzzed.c37").write_bytes(b"".join(frame.encode() for frame in frames))
    try:
        table, notes = read(path, quantities="all")
    except InputError as error:
        refusal = str(error)
    else:
        refusal = None
        table.validate(full=True)
        assert len(table) == 1 or notes
    assert refusal is None or "CFG-2" in refusal


@given(st.integers(0, len(FRAMES[0].body) - 1))
def test_a_short_configuration_is_refused(size):
    with pytest.raises(ConfigurationError, match="shorter"):
        decode_configuration(FRAMES[0].body[:size])


def test_a_negative_rate_is_seconds_a_frame():
    assert decode_configuration(Frame.decode(Pmu(rate=-5).configuration()).body).rate == Fraction(1, 5)


@pytest.mark.parametrize(
    ("time_base", "fraction", "nanoseconds"),
    [(2**24 - 1, 2013266, 120_000_000), (1000, 120, 120_000_000), (10**6, 123_456, 123_456_000)],
)
def test_time_follows_the_time_base_and_ignores_the_quality_flags(time_base, fraction, nanoseconds):
    configuration = decode_configuration(Frame.decode(Pmu(time_base=time_base).configuration()).body)
    frame = Frame.decode(Frame(FrameType.DATA, 7, START, 0x0F << 24 | fraction, b"").encode())
    assert configuration.time(frame) == START * 10**9 + nanoseconds
