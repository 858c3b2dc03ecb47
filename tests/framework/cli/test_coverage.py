import json

import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from support.switching import recorded, simulated, write_model
from topostream import InputError
from topostream.cli import build_app


@pytest.fixture
def coverage(tmp_path):
    model = ("--model", str(write_model(tmp_path / "grid.m")))
    return lambda *words: CliRunner().invoke(build_app(), ["coverage", *model, *words], catch_exceptions=False).stdout


def test_lines_are_named_among_candidates_or_unwatched_and_the_next_pmus_go_where_they_help(coverage, tmp_path):
    pq.write_table(recorded(simulated([], seconds=3), metered=(2, 4, 6)), tmp_path / "pmus.parquet")
    report = json.loads(coverage(str(tmp_path / "pmus.parquet"), "--pmu", "8,bus12", "--pmu", "4", "--json"))
    lines = {(line["source"], line["target"]): line for line in report["lines"]}
    assert (report["pmus"], len(lines)) == (["bus2", "bus4", "bus6", "bus8", "bus12"], 15)
    assert lines["bus4", "bus6"]["status"] == "named"
    assert lines["bus4", "bus11"]["alike"] == [["bus11", "bus12"]]
    spurs = {ends for ends, line in lines.items() if line.get("reason") == "no PMU lies behind it"}
    assert spurs == {("bus1", "bus4"), ("bus3", "bus9"), ("bus10", "bus5")}
    assert {place["bus"] for place in report["next"]} == {"bus1", "bus3", "bus10"}
    assert report["next"][-1]["watched"] > sum(line["status"] != "unwatched" for line in lines.values())


def test_without_pmus_it_plans_from_nothing(coverage):
    text = coverage("--next", "2")
    assert text.startswith("PMUs at 0 of 12 buses watch 0 of 15 lines.")
    assert text.count(": then ") == 2


@pytest.mark.parametrize(
    ("words", "complaint"), [(("--pmu", "bus13"), "There is no bus 'bus13'"), (("--detector", "none"), "use a model")]
)
def test_a_call_that_cannot_be_used_is_explained(coverage, words, complaint):
    with pytest.raises(InputError, match=complaint):
        coverage(*words)
