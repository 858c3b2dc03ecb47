from topostream import Comparison
from topostream.cli.differences import show_differences
from topostream.core.comparison import MeterDifference, ReactanceDifference


def test_reactances_and_unchecked_lines_are_shown_under_the_sites_labels(capsys):
    line = ReactanceDifference("a.angle", "b", 10.0, 5.0, 0.1, circuits=2)
    comparison = Comparison((("a.angle", "b"),), unchecked=(("b", "bus9"),), reactances=(line,), reactances_checked=3)
    show_differences(comparison, labels={"a.angle": "[Ash]"})
    shown = " ".join(capsys.readouterr().out.split())
    assert "for want of sensors: 1 line" in shown
    assert "[Ash] - b measured 10 +/- 0.1 ohm, model 5 ohm (2 circuits in parallel)" in shown


def test_a_table_of_meters_gets_no_score_for_edges(capsys):
    show_differences(
        Comparison(meters=(MeterDifference("m1", "phase", "A", "C"),), meters_checked=9, edges_checked=False)
    )
    shown = " ".join(capsys.readouterr().out.split())
    assert shown == "Meters: 1 of 9 disagree with the records m1 phase A on record; the data show C"
