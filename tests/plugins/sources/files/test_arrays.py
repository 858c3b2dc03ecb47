import h5py
import numpy as np
import pytest
from scipy.io import savemat

from support.files import NAMES, VALUES, read, values
from topostream import InputError

LONG = np.random.default_rng(1).normal(size=(40_000, 3))


@pytest.mark.parametrize(
    "array",
    [LONG, np.asfortranarray(LONG), LONG.astype(">f4"), (LONG * 100).astype(np.int16)],
    ids=["rows first", "columns first", "big-endian", "integers"],
)
def test_npy_passes_untouched(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    table, notes = read(tmp_path / "x.npy")
    assert (table.schema.names, notes) == (["0", "1", "2"], "")
    np.testing.assert_array_equal(values(table), array)


def test_one_row_a_channel_is_noticed(tmp_path):
    np.save(tmp_path / "x.npy", np.ascontiguousarray(LONG.T))
    table, notes = read(tmp_path / "x.npy")
    np.testing.assert_array_equal(values(table), LONG)
    assert "npy.samples=rows" in notes


def test_structured_arrays_and_archives_name_their_channels(tmp_path):
    np.save(tmp_path / "x.npy", np.rec.fromarrays(VALUES.T, names=["a", "b", "c"]))
    np.savez(tmp_path / "x.npz", data=VALUES, names=["a", "b", "c"])
    np.savez(tmp_path / "bytes.npz", data=VALUES, names=[b"a", b"b", b"c"])
    np.savez(tmp_path / "records.npz", np.load(tmp_path / "x.npy"))
    for name in ("x.npy", "x.npz", "bytes.npz", "records.npz"):
        table, _ = read(tmp_path / name)
        assert table.schema.names == ["a", "b", "c"]
        np.testing.assert_array_equal(values(table), VALUES)


@pytest.mark.parametrize(
    ("array", "said"), [(np.eye(3) * 1j, "--ipsd"), (np.ones((4, 2, 3)), r"\(4, 2, 3\)"), (np.array([{}]), "object")]
)
def test_other_arrays_are_refused(tmp_path, array, said):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=said):
        read(tmp_path / "x.npy")


SECONDS = np.arange(len(VALUES)) / 4
LABELS = np.array(NAMES, object)


@pytest.mark.parametrize(
    "variables",
    [
        {"t": SECONDS, "x": VALUES, "names": LABELS},
        {"time": SECONDS[:, None], "x": VALUES.T, "names": NAMES},
        {"fs": 4, "x": VALUES, "names": LABELS},
        {"pmu": {"time": SECONDS, "angles": VALUES, "labels": LABELS}},
    ],
    ids=["matrix", "transposed", "rate", "struct"],
)
def test_matlab_variables_make_one_table(tmp_path, variables):
    savemat(tmp_path / "x.mat", variables, do_compression=True)
    table, _ = read(tmp_path / "x.mat")
    assert table.schema.names == ["time", *NAMES]
    np.testing.assert_array_equal(table["time"], SECONDS)
    np.testing.assert_array_equal(values(table), VALUES)


def test_matlab_vectors_are_channels(tmp_path):
    savemat(tmp_path / "x.mat", {"a": VALUES[:, 0], "b": VALUES[:, 1:2], "t": 739_252 + SECONDS / 360})
    table, _ = read(tmp_path / "x.mat")
    assert table.schema.names == ["time", "a", "b"]
    assert str(table["time"].to_numpy()[1]).startswith("2024-01-01T00:01:00.000")


def test_a_variable_can_be_chosen(tmp_path):
    savemat(tmp_path / "x.mat", {"angles": VALUES, "speeds": VALUES[:, :2] * 2})
    assert "not speeds" in read(tmp_path / "x.mat")[1]
    table, _ = read(tmp_path / "x.mat", options={"matlab": {"variable": "speeds"}})
    np.testing.assert_array_equal(values(table), VALUES[:, :2] * 2)
    with pytest.raises(InputError, match="Valid: angles, speeds"):
        read(tmp_path / "x.mat", options={"matlab": {"variable": "volts"}})


def test_matlab_7_3_is_read(tmp_path):
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        file["x"], file["t"] = VALUES.T, SECONDS[None]
        names = [
            file.create_dataset(f"#refs#/{k}", data=[[ord(c)] for c in name], dtype="u2")
            for k, name in enumerate(NAMES)
        ]
        file["names"] = np.array([[name.ref for name in names]], h5py.ref_dtype)
        for node, kind in [(file["names"], b"cell"), *((name, b"char") for name in names)]:
            node.attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    table, _ = read(tmp_path / "x.mat")
    assert table.schema.names == ["time", *NAMES]
    np.testing.assert_array_equal(values(table), VALUES)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_archive_is_read_in_pieces_and_its_pickles_are_left_alone(tmp_path, save):
    save(tmp_path / "x.npz", fs=4, first=LONG[:9, 0], x=np.asfortranarray(LONG), options=np.array({"gain": 2}))
    table, notes = read(tmp_path / "x.npz")
    np.testing.assert_array_equal(values(table), LONG)
    assert table["time"][-1].as_py() == (len(LONG) - 1) / 4
    assert "options (object)" in notes
