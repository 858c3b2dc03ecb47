"""MATLAB files before 7.3, with SciPy as the reference. Forms that SciPy does not write are put together here."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.io import loadmat, savemat

from support.files import NAMES, VALUES, read, read_text, values
from topostream import InputError

TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f8": 9}
CELL, CHAR, DOUBLE, UINT8, UINT32, OPAQUE = 1, 4, 6, 9, 13, 17


class Writer:
    def __init__(self, order="<"):
        self.order = order

    def element(self, kind, data):
        if 0 < len(data) <= 4:
            return struct.pack(f"{self.order}I", len(data) << 16 | kind) + data.ljust(4, b"\0")
        return struct.pack(f"{self.order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def numbers(self, array, dtype):
        return self.element(TYPES[dtype], np.asarray(array, self.order + dtype).tobytes("F"))

    def array(self, name, kind, shape, content):
        dimensions = self.numbers(shape, "i4") if shape else b""
        return self.element(14, self.numbers([kind, 0], "u4") + dimensions + self.element(1, name.encode()) + content)

    def text(self, text):
        return self.array("", CHAR, (1, len(text)), self.numbers(list(map(ord, text)), "u2"))

    def file(self, *arrays):
        return b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{self.order}HH", 0x100, 0x4D49) + b"".join(arrays)


def saved(variables, **options):
    savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("order", "<>")
def test_either_byte_order_with_narrowed_numbers_and_small_elements(tmp_path, order):
    writer, whole = Writer(order), VALUES.round()
    content = writer.file(
        writer.array("samples", DOUBLE, whole.shape, writer.numbers(whole, "i2")),
        writer.array("fs", DOUBLE, (1, 1), writer.numbers([4], "u1")),
        writer.array("names", CELL, (1, 3), b"".join(map(writer.text, NAMES))),
    )
    table, notes = read_text(tmp_path, content, "x.mat")
    assert (table.schema.names, notes, table["time"][1].as_py()) == (["time", *NAMES], "", 0.25)
    np.testing.assert_array_equal(values(table), whole)
    np.testing.assert_array_equal(loadmat(tmp_path / "x.mat")["samples"], whole)


def test_level_4(tmp_path):
    table, _ = read_text(tmp_path, saved({"x": VALUES, "names": ["ab", "c", "d"]}, format="4"), "x.mat")
    assert table.schema.names == ["ab", "c", "d"]
    np.testing.assert_array_equal(values(table), VALUES)


def test_the_matrices_that_matlab_wrote_for_scipy_read_as_in_scipy():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not (paths := sorted(folder.glob("test[md][ao][tu][rb]*_[467].*.mat"))):
        pytest.skip("SciPy was installed without its test data")
    for path in paths:
        expected = loadmat(path)[path.name.partition("_")[0]]
        np.testing.assert_array_equal(values(read(path)[0]).squeeze(), expected.squeeze())


@pytest.mark.parametrize("compressed", [False, True])
def test_other_kinds_of_variable_are_named_and_stepped_over(tmp_path, compressed):
    cells, runs = np.array([1.0, "a"], object), np.zeros(2, [("gain", float)])
    others = {"ok": VALUES > 0, "cube": np.ones((2, 3, 4)), "cells": cells, "runs": runs}
    (lone := np.empty(1, object))[0] = VALUES[:, None]
    content = saved({"s": {**others, "nothing": [], "trial": lone}}, do_compression=compressed)
    table, notes = read_text(tmp_path, content, "x.mat")
    np.testing.assert_array_equal(values(table), VALUES)
    assert "s.ok (logical), s.cube (3-D), s.cells (cell array), s.runs (struct array)." in notes


def test_a_table_object_gets_its_remedy(tmp_path):
    writer = Writer()
    reference = writer.array("", UINT32, (6, 1), writer.numbers([0xDD000000, 2, 1, 1, 1, 1], "u4"))
    content = writer.file(
        writer.array("T", OPAQUE, None, writer.element(1, b"MCOS") + writer.element(1, b"table") + reference),
        writer.array("fs", DOUBLE, (1, 1), writer.numbers([4], "u1")),
        writer.array("", UINT8, (1, 800), writer.numbers(np.arange(800) % 256, "u1")),
    )
    with pytest.raises(InputError, match=r"only T \(table\).*table2array"):
        read_text(tmp_path, content, "x.mat")


def test_a_variable_that_expands_a_thousandfold_is_refused(tmp_path):
    packed = zlib.compress(bytes(70 << 20), 1)
    with pytest.raises(InputError, match="decompressed size"):
        read_text(tmp_path, Writer().file(struct.pack("<II", 15, len(packed)) + packed), "x.mat")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=["plain", "packed", "level 4"])
def test_damage_gives_a_message_or_costs_only_the_values_that_it_hits(tmp_path, options):
    variables = {"x": VALUES[:4], "names": ["ab", "c", "d"]}
    nested = {"s": {"cells": np.array(["p", "q"], object), "gain": 2}}
    sound = np.frombuffer(saved(variables if "format" in options else nested | variables, **options), np.uint8)
    rng, refusals = np.random.default_rng(0), []
    for _ in range(150):
        damaged = sound.copy()
        damaged[rng.integers(0 if "format" in options else 124, len(sound))] = rng.choice([0, 255, rng.integers(32)])
        try:
            table, _ = read_text(tmp_path, damaged.tobytes(), "x.mat")
        except InputError as error:
            refusals.append(str(error))
        else:
            assert np.isin(VALUES[:4], values(table)).sum() >= 11
    assert any("damaged" in refusal for refusal in refusals)
