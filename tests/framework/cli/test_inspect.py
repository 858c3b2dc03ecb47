import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.files import rows, text
from topostream import simulate


@pytest.fixture
def path(tmp_path):
    content = [["time", "North [deg]", "Süd\x1b[2J [deg]", "East side [kV]", "remark"]]
    content += [[*row, "fine"] for k, row in enumerate(rows()[1:]) if not 100 <= k < 140]
    (tmp_path / "x.csv").write_text(text(content), encoding="utf-8")
    return tmp_path / "x.csv"


def test_json_tells_channels_units_rate_gaps_and_what_was_set_aside(cli, path):
    findings = json.loads(cli("inspect", path, "--json").stdout)
    assert [channel["unit"] for channel in findings["channels"].values()] == ["deg", "deg"]
    assert findings["rate"] == pytest.approx(1 / (37 * 60))
    assert (findings["rows"], findings["gaps"], findings["missing_rows"]) == (260, 1, 40)
    assert list(findings["set_aside"]) == ["East side"]
    assert any("remark" in note for note in findings["notes"])


def test_the_readable_form_keeps_names_as_text(cli, path):
    shown = cli("inspect", path).stdout
    assert all(part in shown for part in ("2 channels, 260 rows", "every 2,220 s", "40 rows missing", "Süd\\x1b[2J"))
    assert "\x1b" not in shown


def test_the_data_confirm_or_correct_the_sites_that_the_names_suggest(cli, tmp_path):
    table = simulate.phasors(5).table(600)
    pq.write_table(table, path := tmp_path / "pmus.parquet")
    assert "The data confirm that each site is one bus." in cli("inspect", path).stdout
    as_one = [name.replace("bus1.", "North.a ").replace("bus2.", "North.b ") for name in table.column_names]
    pq.write_table(pa.table(table.columns, as_one), path)
    findings = json.loads(cli("inspect", path, "--json").stdout)
    assert len(findings["sites"]) == 4
    assert [bus["label"] for bus in findings["buses"] if bus["sites"] == ["North"]] == ["North", "North/2"]
