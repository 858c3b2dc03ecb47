import struct

import comtrade
import numpy as np
import pytest

from support.files import read, times, units, values
from topostream import InputError

RAW = np.random.default_rng(0).integers(-3000, 3000, size=(50, 2)).tolist()
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def configuration(kind, rates="1\n1000,50"):
    channels = "1,VA,A,,kV,0.5,3,0,-32767,32767,1,1,P\n2,Angle,A,,Deg,0.01,0,0,-32767,32767,1,1,P\n1,Trip,,,0"
    start = "03/02/2024,10:00:00.250000"
    return f"Station,1,1999\n3,2A,1D\n{channels}\n50\n{rates}\n{start}\n{start}\n{kind}\n2\n".encode()


def samples(kind, raw=RAW):
    if kind == "ASCII":
        return "".join(f"{k + 1},{100 * k},{a},{b},0\r\n" for k, (a, b) in enumerate(raw)).encode()
    return b"".join(struct.pack(f"<II2{CODES[kind]}H", k + 1, 100 * k, *row, 0) for k, row in enumerate(raw))


def save(folder, config, data):
    (folder / "fault.cfg").write_bytes(config)
    (folder / "fault.dat").write_bytes(data)
    return folder / "fault.cfg"


def assert_agrees_with_the_library(table, path):
    record = comtrade.load(str(path), use_double_precision=True)
    np.testing.assert_allclose(values(table), np.transpose(record.analog), rtol=1e-12)
    seconds = (table["time"].to_numpy() - np.datetime64(record.start_timestamp)) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, record.time, atol=1e-9)


@pytest.mark.parametrize("kind", ["ASCII", *CODES])
@pytest.mark.parametrize("rates", ["1\n1000,50", "2\n1000,20\n250,50", "0\n0,50"])
def test_records_agree_with_the_library(tmp_path, kind, rates):
    table, notes = read(path := save(tmp_path, configuration(kind, rates), samples(kind)))
    assert_agrees_with_the_library(table, path)
    assert (table.schema.names, units(table)) == (["time", "VA", "Angle"], ["kV", "deg"])
    assert "Trip" in notes


def test_either_file_the_folder_or_one_combined_file_will_do(tmp_path):
    expected, _ = read(save(tmp_path, configuration("BINARY"), samples("BINARY")))
    assert read(tmp_path / "fault.dat")[0] == read(tmp_path)[0] == expected
    sections = b"--- file type: CFG ---\r\n", configuration("BINARY"), b"--- file type: DAT BINARY: 700 ---\r\n"
    (tmp_path / "fault.cff").write_bytes(b"".join(sections) + samples("BINARY"))
    assert read(tmp_path / "fault.cff")[0] == expected


@pytest.mark.parametrize(("kind", "marker"), [("ASCII", 99999), ("ASCII", ""), ("BINARY", -32768)])
def test_missing_values_and_samples_are_not_made_up(tmp_path, kind, marker):
    table, notes = read(save(tmp_path, configuration(kind), samples(kind, [[marker, 100], [2, 200]])))
    np.testing.assert_array_equal(values(table), [[np.nan, 1], [4, 2]])
    assert "states 50 samples" in notes


def test_a_lone_configuration_asks_for_its_data(tmp_path):
    (tmp_path / "fault.cfg").write_bytes(configuration("ASCII"))
    with pytest.raises(InputError, match=r"needs its \.dat"):
        read(tmp_path / "fault.cfg")


def test_a_real_meter(datasets):
    table, _ = read(path := datasets / "comtrade" / "keating_1999.CFG")
    assert table.shape == (2048, 9)
    assert_agrees_with_the_library(table, path)


def seconds(table):
    return np.diff(table["time"].cast("int64"), prepend=table["time"].cast("int64")[0].as_py()).cumsum() / 1e9


def stamped(kind, stamps, numbers=range(1, 51)):
    rows = list(zip(numbers, stamps, RAW, strict=True))
    if kind == "ASCII":
        return "".join(f"{number},{stamp},{a},{b},0\n" for number, stamp, (a, b) in rows).encode()
    return b"".join(struct.pack("<II2hH", number, stamp, *row, 0) for number, stamp, row in rows)


@pytest.mark.parametrize(("kind", "marker", "value"), [("ASCII", 999999, 100), ("BINARY", -1, -2)])
def test_the_first_revision_has_its_own_missing_marks_and_dates(tmp_path, kind, marker, value):
    config = configuration(kind).replace(b",1999", b"").replace(b"03/02/2024", b"03/02/94")
    table, notes = read(save(tmp_path, config, samples(kind, [[marker, 100], [value, 200]])))
    np.testing.assert_array_equal(values(table), [[np.nan, 1], [value / 2 + 3, 2]])
    assert (str(times(table)[0].date()), "marks 1 of its values" in notes) == ("1994-03-02", True)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("byte", [b"\x1a", b"\0"])
def test_padding_is_no_samples(tmp_path, kind, byte):
    expected = read(save(tmp_path, configuration(kind), samples(kind)))
    assert read(save(tmp_path, configuration(kind), samples(kind) + 100 * byte)) == expected


@pytest.mark.parametrize(("kind", "rollover"), [("BINARY", 2**32), ("ASCII", 2**32), ("ASCII", 10**10)])
def test_stamps_run_on_when_they_roll_over(tmp_path, kind, rollover):
    stamps = 500_000_000 * np.arange(50)
    table, _ = read(save(tmp_path, configuration(kind, "0\n0,50"), stamped(kind, stamps % rollover)))
    np.testing.assert_allclose(seconds(table), 2e-6 * stamps)


@pytest.mark.parametrize("shown_by", ["stamps", "numbers"])
def test_lost_samples_are_gaps_although_a_rate_is_stated(tmp_path, shown_by):
    slots = np.r_[:20, 27:57]
    data = stamped("BINARY", 500 * slots) if shown_by == "stamps" else stamped("BINARY", 0 * slots, slots + 1)
    table, notes = read(save(tmp_path, configuration("BINARY"), data))
    np.testing.assert_allclose(seconds(table), slots / 1000)
    assert "7 samples are lost" in notes


@pytest.mark.parametrize("error", [-9000, 9000])
def test_one_wrong_stamp_is_no_gap(tmp_path, error):
    stamps = 500 * np.arange(50) + error * (np.arange(50) == 30)
    np.testing.assert_allclose(
        seconds(read(save(tmp_path, configuration("BINARY"), stamped("BINARY", stamps)))[0]), np.arange(50) / 1000
    )


@pytest.mark.parametrize(
    ("written", "dates", "meant"),
    [
        ("05/13/2023", None, "2023-05-13"),
        ("03/02/2024", "month-first", "2024-03-02"),
        ("2024-02-03", None, "2024-02-03"),
    ],
)
def test_dates_against_the_standard_are_read(tmp_path, written, dates, meant):
    path = save(tmp_path, configuration("ASCII").replace(b"03/02/2024", written.encode()), samples("ASCII"))
    table, notes = read(path, dates=dates)
    assert (str(times(table)[0]), "--dates" in notes) == (f"{meant} 10:00:00.250000", written == "05/13/2023")


def test_a_date_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(InputError, match=r"31/31/2024.* does not exist"):
        read(save(tmp_path, configuration("ASCII").replace(b"03/02", b"31/31"), samples("ASCII")))


@pytest.mark.parametrize(("code", "utc"), [("+5h30,+5h30\n0,0", "04:30"), ("-4,x\n0,0", "14:00"), ("0,-5", "10:00")])
def test_the_time_code_of_2013_gives_utc(tmp_path, code, utc):
    table, _ = read(save(tmp_path, configuration("ASCII").replace(b"1999", b"2013") + code.encode(), samples("ASCII")))
    assert (table["time"].type.tz, f"{times(table)[0]:%H:%M}") == ("UTC", utc)


@pytest.mark.parametrize("kind", ["ASCII", "FLOAT32"])
@pytest.mark.parametrize("flags", [["SYNC", "PMUERR", "DTVLD"], ["STAT:SORT", "STAT:PMUERR", "STAT:DTVLD"]])
def test_a_pmus_flags_make_its_values_missing(tmp_path, kind, flags):
    stations = ["NORTH", "NORTH_2"]
    analog = [
        f"1,{name}:V1,{half},,{unit},1,0,0,-9,9,1,1,P"
        for name in stations
        for half, unit in (("+m", "V"), ("+a", "rad"))
    ]
    status = ["1,TQ_CNT0,T0,,0"] * 14 + [f"1,{name}_{flag},S,,0" for name in stations for flag in flags]
    lines = ["PDC,1,2013", "24,4A,20D", *analog, *status, "50", "1", "50,7", *["03/02/2024,10:00:00.0"] * 2, kind, "1"]
    words = [1, *(1 << bit for bit in range(14, 20))]
    rows = [
        f"{k},,1,2,3,4,{','.join(f'{word:020b}'[::-1])}\n".encode()
        if kind == "ASCII"
        else struct.pack("<II4fI", k, 0, 1, 2, 3, 4, word)
        for k, word in enumerate(words, start=1)
    ]
    table, notes = read(save(tmp_path, "\n".join(lines).encode(), b"".join(rows)))
    assert table.schema.names[1:3] == ["NORTH:V1.magnitude", "NORTH:V1.angle"]
    assert [np.flatnonzero(row).tolist() for row in np.isnan(values(table))] == [
        [],
        [1],
        [0, 1],
        [0, 1],
        [3],
        [2, 3],
        [2, 3],
    ]
    assert "flags 6 of the samples" in notes
