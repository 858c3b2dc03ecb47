from dataclasses import replace

import pytest

from support.topologies import GRID, SMALL, chain, feeder
from topostream import Node
from topostream.views import tables
from topostream.views.phrases import impedance_text, measurement_text


def test_only_what_has_content_is_shown():
    plain = tables(chain("abc"))
    assert {key: table.headers for key, table in plain.items()} == {"edges": ("source", "", "target", "strength")}
    assert not tables(SMALL)["edges"].doubtful


def test_an_edge_just_under_the_threshold_does_not_read_as_sure():
    edges = tables(GRID)["edges"]
    assert [row[edges.headers.index("confidence")] for row in edges.rows] == ["0.90 sure", "0.89 doubtful", "0.95 sure"]
    assert edges.doubtful == {1}


def test_facing_terminals_share_a_row_and_come_before_those_that_lead_outside():
    assert [row[:4] for row in tables(GRID)["terminals"].rows] == [
        ("Ash", "Ash.i1", "Elm", "Elm.i1 (reversed)"),
        ("Elm", "Elm.i2", "hidden-1 (doubtful)", ""),
        ("Elm", "Elm.i3", "a generator", ""),
        ("Ash", "Ash.i2", "outside", ""),
        ("Ash", "Ash.i3", "outside", ""),
    ]


def test_a_feeder_has_phase_and_transformer_columns():
    found = tables(feeder(1))
    assert found["edges"].headers[3:5] == ("phase", "transformer")
    assert found["edges"].rows[-1][2:5] == ("m9", "P3", "T1")
    assert found["phases"].rows[0] == ("T1", "P1", "2", "m2, m3")


def test_nodes_that_share_a_label_keep_their_ids():
    nodes = (Node("a", label="x"), Node("b", label="x"), Node("c", label="d"), Node("d"))
    rows = tables(replace(chain("abcd"), nodes=nodes))["edges"].rows
    assert [(row[0], row[2]) for row in rows] == [("a", "b"), ("b", "c"), ("c", "d")]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.04331, 0.001302, "0.0433 ± 0.0013"),
        (-27.82, 13.4, "-28 ± 13"),
        (39.649101, 1e-12, "39.649 ± 0.001"),
        (25000.0, None, "25000"),
        (0.0, 0.0, "0"),
    ],
)
def test_a_value_has_the_digits_that_its_error_earns(value, error, text):
    assert measurement_text(value, error) == text


def test_a_series_capacitor_has_a_negative_reactance():
    assert list(map(impedance_text, GRID.edges)) == ["4.7 + j39.6 Ω", "1.5 − j27.8 Ω", ""]


def test_a_notebook_opens_with_trust_and_advice():
    html = replace(GRID, trust="<b>sure", advice=("<i>wait",))._repr_html_()
    assert html.index("&lt;b&gt;sure") < html.index("&lt;i&gt;wait") < html.index("<img") < html.index("0.89 doubtful")
