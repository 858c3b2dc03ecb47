"""From the file as people have it to the graph."""

import pytest

from topostream import learn, simulate

SIMULATION = simulate.thermal(5, hidden=0, seed=0)
FRAME = SIMULATION.table(4000).to_pandas()


def continental(folder):
    frame = FRAME[::-1]
    frame.to_csv(folder / "x.csv.gz", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="utf-16")


def long_form(folder):
    FRAME.melt("time", var_name="sensor").to_parquet(folder / "x.parquet")


def file_a_sensor(folder):
    for k, name in enumerate(FRAME.columns[1:]):
        FRAME[["time", name]][k:].rename(columns={name: "value [°C]"}).to_csv(folder / f"{name}.csv", index=False)


def file_a_day(folder):
    for day, frame in FRAME.groupby(FRAME["time"].dt.day_name()):
        frame.to_feather(folder / f"{day}.arrow")


@pytest.mark.parametrize("save", [continental, long_form, file_a_sensor, file_a_day])
def test_the_graph_is_that_of_the_clean_recording(tmp_path, save):
    save(tmp_path)
    assert learn(tmp_path, resolver="real").pairs == learn(FRAME, resolver="real").pairs == SIMULATION.truth().pairs
