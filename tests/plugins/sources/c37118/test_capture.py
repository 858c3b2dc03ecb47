import gzip
from dataclasses import replace

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import files
from support.pmu import (
    CONFIGURATION_CHANGE,
    Pmu,
    concentrator,
    datagram,
    frame_numbers,
    ip_packet,
    joined,
    read,
    write_pcap,
)
from topostream import InputError
from topostream_plugins.sources.c37118 import C37118

PMU = Pmu()
STREAM = PMU.configuration() + PMU.stream(range(20))


@pytest.fixture
def dump(tmp_path):
    def write(*parts, name="frames.bin"):
        (tmp_path / name).write_bytes(b"".join(parts))
        return tmp_path / name

    return write


def numbers(path, column="North.V1.angle", **options):
    return frame_numbers(read(path, **options)[0][column])


def segments(data, first=1000, size=70):
    """A TCP connection's packets, SYN first."""
    pieces = [(first, dpkt.tcp.TH_SYN, b"")]
    pieces += [(first + 1 + k, dpkt.tcp.TH_ACK, data[k : k + size]) for k in range(0, len(data), size)]
    return [ip_packet(dpkt.tcp.TCP(sport=4712, seq=seq % 2**32, flags=flags, data=part)) for seq, flags, part in pieces]


def test_a_real_dump_equals_the_capture_it_came_from(datasets):
    dumped, notes = read(datasets / "c37118" / "4in1-frames.bin", quantities="all")
    assert (len(dumped), notes) == (1342, [])
    assert dumped == read(datasets / "c37118" / "C37.118_4in1PMU_TCP.pcap", quantities="all")[0]


def test_phasors_are_the_default_channels_and_name_their_site(dump):
    pmu = Pmu(phasors=("VA", "IA", "VA"))
    path = dump(pmu.configuration(), pmu.data(0))
    schema = files.read(path)[0].schema
    assert schema.names[:4] == ["time", "North.VA.angle", "North.IA.angle", "North.VA.angle (2)"]
    assert schema.names[4:] == [name.replace("angle", "magnitude") for name in schema.names[1:4]]
    assert schema.field(2).metadata == {b"unit": b"deg", b"quantity": b"current_angle", b"site": b"North"}
    assert schema.field(1).metadata[b"unit"] == b"deg"
    chosen = list(read(path, quantities="current_magnitude, frequency")[0].schema)[1:]
    assert {f.name: f.metadata[b"unit"] for f in chosen} == {"North.IA.magnitude": b"A", "North.frequency": b"Hz"}


@pytest.mark.parametrize("status", [0x4000, 0x8000, 0xC000])
def test_data_flagged_as_invalid_is_missing(dump, status):
    table, notes = read(dump(PMU.configuration(), PMU.data(0, status=status), PMU.data(1)), quantities="all")
    flagged, sound = table.drop_columns("time").to_pylist()
    assert {name: value for name, value in flagged.items() if value is not None} == {"North.status": status}
    assert None not in sound.values()
    assert "North flagged" in notes[0]


@pytest.mark.parametrize("status", [0x2000, 0x1000, 4 << 6, 7 << 6, 0x10])
def test_angles_without_a_synchronised_clock_are_missing_unless_asked_for(dump, status):
    path = dump(PMU.configuration(), PMU.data(3, status=status))
    assert (numbers(path), numbers(path, unsynchronised=True)) == ([None], [3])
    assert read(path, quantities="all")[0]["North.V1.magnitude"].to_pylist() == [230]


@pytest.mark.parametrize(
    ("pmu", "absent"), [(Pmu(polar=False, floats=False), (-32768, 5)), (Pmu(polar=False), (float("nan"), 5.0))]
)
def test_the_marks_for_absent_data_are_missing(dump, pmu, absent):
    table, _ = read(dump(pmu.configuration(), pmu.data(0, phasors=[absent])), quantities="all")
    assert table["North.V1.angle"].null_count == table["North.V1.magnitude"].null_count == 1


def test_a_damaged_frame_is_left_out_with_a_note(dump):
    table, notes = read(dump(PMU.configuration(), PMU.data(0), PMU.data(1)[:-1], b"?", PMU.data(2)))
    assert frame_numbers(table["North.V1.angle"]) == [0, 2]
    assert "CRC" in notes[0]


def test_frames_before_the_first_configuration_are_read(dump):
    path = dump(PMU.stream(range(3))[9:], PMU.configuration(), PMU.data(3))
    assert C37118().claims(str(path))
    assert numbers(path) == [1, 2, 3]


def test_channels_follow_their_names_through_a_change_of_configuration(dump):
    after = Pmu(phasors=("V2", "V1"))
    changed = after.data(1, phasors=[(1, 0.009), (1, 0.001)], status=CONFIGURATION_CHANGE)
    path = dump(PMU.configuration(), PMU.data(0), changed, after.configuration())
    assert (numbers(path), numbers(path, "North.V2.angle")) == ([0, 1], [None, 9])


def test_a_change_flag_with_no_new_configuration_loses_nothing(dump):
    flagged = [PMU.data(k, status=CONFIGURATION_CHANGE) for k in range(1, 200)]
    assert numbers(dump(PMU.configuration(), PMU.data(0), *flagged)) == list(range(200))


@given(st.randoms(), st.sampled_from([1000, 2**32 - 300]))
def test_tcp_segments_may_be_reordered_and_repeated(tmp_path, random, first):
    syn, *rest = segments(STREAM, first)
    rest += segments(STREAM, first, size=110)[1:5]
    random.shuffle(rest)
    assert numbers(write_pcap(tmp_path / "tcp.pcap", [syn, *rest])) == list(range(20))


def test_a_segment_that_the_capture_missed_loses_only_its_frames(tmp_path):
    packets = segments(STREAM, size=20)
    del packets[-9]
    assert len(numbers(write_pcap(tmp_path / "tcp.pcap", packets))) in (18, 19)


def test_fragmented_datagrams_are_joined(tmp_path):
    whole = bytes(datagram(STREAM))
    packets = [ip_packet(whole[k : k + 400], offset=k // 8, mf=k + 400 < len(whole)) for k in range(0, len(whole), 400)]
    assert numbers(write_pcap(tmp_path / "udp.pcap", packets[::-1])) == list(range(20))


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_captures_are_known_by_content_and_may_be_compressed(tmp_path, dump, writer):
    plain = write_pcap(tmp_path / "traffic", segments(STREAM), writer)
    for path in plain, dump(gzip.compress(plain.read_bytes()), name="traffic.gz"):
        assert C37118().claims(str(path))
        assert numbers(path) == list(range(20))


def test_devices_with_the_same_id_and_name_stay_apart(tmp_path):
    other = replace(PMU, time_base=2**24 - 1)
    frames = [(1, PMU.configuration()), (2, other.configuration())]
    for k in range(4):
        frames += [(1, PMU.data(k))] + [(2, other.data(k))] * (k != 2)
    path = write_pcap(tmp_path / "two.pcap", [ip_packet(datagram(frame), host=host) for host, frame in frames])
    table, _ = files.read(path)
    assert frame_numbers(table["North.V1.angle"]) == [0, 1, 2, 3]
    assert frame_numbers(table["North.V1.angle (2)"]) == [0, 1, None, 3]
    assert table.schema.field("North.V1.angle (2)").metadata[b"site"] == b"North (2)"


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=6), st.booleans(), st.integers(0, 400))
def test_a_damaged_capture_gives_true_rows_or_a_message(tmp_path, changes, pcapng, cut):
    path = write_pcap(tmp_path / "x.pcap", segments(STREAM, size=500), (dpkt.pcapng if pcapng else dpkt.pcap).Writer)
    data = bytearray(path.read_bytes())
    for position, value in changes:
        data[position % 200 if position % 2 else position % len(data)] = value
    path.write_bytes(data[: len(data) - cut])
    try:
        found = numbers(path)
    except InputError:
        found = []
    assert set(found) <= set(range(20))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "no IEEE C37.118 data"), (PMU.stream(range(3)), "no readable CFG-2"), (b"\xd4\xc3\xb2\xa1", "damaged")],
)
def test_unusable_files_get_a_message(dump, content, message):
    with pytest.raises(InputError, match=message):
        read(dump(content, name="x.pcap"))


def test_other_files_are_not_claimed(dump, tmp_path):
    assert not C37118().claims(str(dump(bytes(range(256)) * 100)))
    assert not C37118().claims(str(tmp_path))


def test_frames_that_wait_for_a_configuration_are_not_late_beside_another_device(tmp_path):
    south, frames = Pmu("South", id=8), []
    for k in range(200):
        frames += [PMU.data(k, status=CONFIGURATION_CHANGE * (k >= 10)), south.data(k)]
    packets = [ip_packet(datagram(frame)) for frame in [PMU.configuration(), south.configuration(), *frames]]
    table, notes = read(write_pcap(tmp_path / "two.pcap", packets))
    assert (frame_numbers(table["North.V1.angle"]), notes) == (list(range(200)), [])


def test_stations_of_every_format_are_read_from_one_frame(dump):
    pmus = [
        Pmu(f"S{k}", id=k + 1, phasors=("V", "I")[: 1 + k % 2], polar=k < 2, floats=k in (0, 3), step=50_000)
        for k in range(4)
    ]
    options = [{"phasors": [(300, 2 if p.floats else 400)] * len(p.phasors), "analog": -5, "rocof": 3} for p in pmus]
    together = joined([pmu.data(0, **own) for pmu, own in zip(pmus, options, strict=True)])
    (row,) = read(dump(concentrator(pmus), together), quantities="all")[0].to_pylist()
    for pmu, own in zip(pmus, options, strict=True):
        (alone,) = read(dump(pmu.configuration(), pmu.data(0, **own)), quantities="all")[0].to_pylist()
        assert alone.items() <= row.items()


def test_a_station_keeps_its_columns_when_its_namesake_leaves(dump):
    twin = replace(PMU, id=8)
    before = concentrator([PMU, twin]), joined([PMU.data(0), twin.data(0)])
    table, _ = read(dump(*before, concentrator([twin]), joined([twin.data(1)])))
    assert [frame_numbers(table[f"North-{k}.V1.angle"]) for k in (7, 8)] == [[0, None], [0, 1]]
