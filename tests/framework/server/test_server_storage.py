import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topostream import InputError
from topostream.server.storage import archive
from topostream.server.storage.row_log import RowLog, read_log

BATCHES = [
    pa.record_batch({"a": [1.0, None], "b": [3, 4]}),
    pa.record_batch({"a": [5.0, 6.0, 7.0], "b": [8, 9, 10]}).slice(1),
    *(pa.record_batch({"a": [1.0], "state": pa.array([word]).dictionary_encode()}) for word in ("open", "shut")),
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A log of which two batches were acknowledged, and that length."""
    log = RowLog(tmp_path_factory.mktemp("log") / "rows.log")
    for batch in BATCHES[:2]:
        log.append(batch)
    log.sync()
    acknowledged = log.size
    log.append(BATCHES[0])
    log.take_back()
    for batch in BATCHES[2:]:
        log.append(batch)
    log.close()
    return log.path, acknowledged


def test_a_log_gives_back_what_it_took(written):
    assert list(read_log(written[0])) == BATCHES


@given(st.data())
def test_a_cut_is_damage_only_in_what_was_acknowledged(written, data):
    path, acknowledged = written
    content, cut = path.read_bytes(), path.with_name("cut.log")
    cut.write_bytes(content[: data.draw(st.integers(acknowledged, len(content)))])
    assert len(found := list(read_log(cut))) >= 2
    assert found == BATCHES[: len(found)]
    cut.write_bytes(content[: data.draw(st.integers(0, acknowledged - 1))])
    with pytest.raises(InputError, match="damaged"):
        list(read_log(cut))


def test_any_altered_byte_of_acknowledged_rows_is_noticed(written):
    path, acknowledged = written
    for offset in range(acknowledged):
        content = bytearray(path.read_bytes())
        content[offset] ^= 1
        (altered := path.with_name("altered.log")).write_bytes(content)
        with pytest.raises(InputError):
            list(read_log(altered))


def test_a_state_survives_the_archive(tmp_path):
    state = {"a": [{"b": np.eye(2) * 1j}, np.zeros((0, 3), bool)], "n": np.int64(2**62), "x": None, "0": float("inf")}
    archive.save(tmp_path / "state.npz", state)
    np.testing.assert_equal(archive.load(tmp_path / "state.npz"), state)


def test_objects_are_never_pickled_and_the_old_file_stays(tmp_path):
    archive.save(path := tmp_path / "state.npz", {"old": 1})
    with pytest.raises(ValueError, match="pickle"):
        archive.save(path, {"new": np.array([object()])})
    assert (archive.load(path), list(tmp_path.iterdir())) == ({"old": 1}, [path])
