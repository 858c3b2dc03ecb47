import struct

import comtrade
import numpy as np
import pytest

from support.files import read, units, values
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
