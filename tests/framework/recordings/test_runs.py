"""Repeated runs, each at a level of its own."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from support.files import read, values
from topostream import InputError, Settings, learn
from topostream.engine.saving import chosen_part, save
from topostream.recordings import open_recording

NAMES = ["a", "b", "c", "d"]
CHAIN = {frozenset(pair) for pair in pairwise(NAMES)}


def trials(runs=30, rows=60, spread=3.0):
    """A chain in which each channel drives the next."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(runs, rows + 30, 4))
    for t in range(1, rows + 30):
        x[:, t] += x[:, t - 1] @ (0.5 * np.eye(4) + 0.4 * np.eye(4, k=1))
    return x[:, 30:] + spread * (rng.normal(size=(runs, 1, 1)) + rng.normal(size=(runs, 1, 4)))


def frames(x, timed=True):
    return [pd.DataFrame(run, columns=NAMES).assign(**{"time": np.arange(len(run)) / 10} if timed else {}) for run in x]


def saved(folder, x, timed=True, name="run{}.parquet"):
    for k, frame in enumerate(frames(x, timed)):
        frame.to_parquet(folder / name.format(k))
    return folder


def saved_array(folder, x):
    np.save(folder / "trials.npy", x)
    return folder / "trials.npy"


FORMS = {
    "array": lambda x, _: x,
    "list of arrays": lambda x, _: list(x),
    "list of frames": lambda x, _: frames(x),
    "folder": lambda x, folder: saved(folder, x),
    "list of paths without a time": lambda x, folder: sorted(saved(folder, x, timed=False).iterdir()),
    "one table whose time starts anew": lambda x, _: pd.concat(frames(x), ignore_index=True),
    "one table that names the trial": lambda x, _: (
        pd.concat(frames(x), keys=range(len(x)), names=["trial"]).reset_index(0).reset_index(drop=True)
    ),
    "one table that names the trial, without a time": lambda x, _: pd.concat(
        [frame.assign(Trial=k + 1, sample=frame.index) for k, frame in enumerate(frames(x, timed=False))],
        ignore_index=True,
    ),
    "array in a file": lambda x, folder: saved_array(folder, x),
    "array in a file, by columns": lambda x, folder: saved_array(folder, np.asfortranarray(x)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_run_is_moved_to_the_level_of_the_first(tmp_path, form):
    x = trials(runs=4)
    table, notes = read(FORMS[form](x, tmp_path))
    found = values(table)
    expected = x - x.mean(axis=1, keepdims=True) + x[0].mean(axis=0)
    np.testing.assert_allclose(found[~np.isnan(found[:, 0])], np.vstack(expected), atol=1e-12)
    assert "level of its own" in notes


def test_levels_that_shift_together_are_no_hidden_node():
    topology = learn(frames(trials(), timed=False))
    assert ({frozenset((edge.source, edge.target)) for edge in topology.edges}, len(topology.hidden)) == (CHAIN, 0)
    assert topology.samples == 30 * 60


def test_runs_at_one_level_keep_their_values():
    x = np.random.default_rng(0).normal(size=(5, 80, 4))
    np.testing.assert_array_equal(values(read(frames(x))[0]), np.vstack(x))


@pytest.mark.parametrize("form", ["folder", "one table whose time starts anew"])
def test_runs_from_one_initial_state_are_no_copies(tmp_path, form):
    x = np.random.default_rng(0).normal(size=(3, 40, 4))
    x[:, 0] = 0
    assert (np.diff(read(FORMS[form](x, tmp_path))[0]["time"]) > 0).all()


def test_phasors_keep_their_levels():
    x = trials(runs=3)
    names = {"a": "north [kV]", "b": "north angle [deg]", "c": "south [kV]", "d": "south angle [deg]"}
    np.testing.assert_array_equal(values(read([frame.rename(columns=names) for frame in frames(x)])[0]), np.vstack(x))


def test_converted_runs_are_raw_and_still_runs(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    recording = open_recording(saved(folder, x := trials(runs=3)), Settings(), raw=True)
    save(chosen_part(recording, Settings()), tmp_path / "all.parquet")
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "all.parquet")[NAMES], np.vstack(x))
    np.testing.assert_array_equal(values(read(tmp_path / "all.parquet")[0]), values(read(folder)[0]))


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("name", "guess", "other"), [("run{}.parquet", "runs", "sensors"), ("bus{}.parquet", "sensors", "runs")]
)
def test_the_note_names_the_option_that_says_what_files_are(tmp_path, timed, name, guess, other):
    folder, widths = saved(tmp_path, trials(runs=3), timed, name), {"runs": 4, "sensors": 12}
    table, notes = read(folder)
    assert table.num_columns - timed == widths[guess]
    assert f"--files-are {other}" in notes
    assert read(folder, files_are=other)[0].num_columns - timed == widths[other]


def test_runs_may_share_their_dates():
    dated = [frame.assign(time=pd.date_range("2024-01-01", periods=60, freq="s")) for frame in frames(trials(runs=3))]
    table, notes = read(dated, files_are="runs")
    assert np.flatnonzero(np.diff(table["time"].cast("int64")) != 10**9).tolist() == [59, 119]
    assert "level of its own" in notes


def test_an_array_with_the_samples_last_is_refused():
    with pytest.raises(InputError, match=r"\(runs, samples, channels\)"):
        read(trials(runs=3).swapaxes(1, 2))
