"""The report, as a browser shows it."""

from dataclasses import replace

import pytest

import topostream
from support.browser import chromium, text_of
from support.topologies import AWKWARD_NAMES, GRID, SMALL, feeder, learned
from topostream import Change, Comparison, Event, Settings, compare, simulate
from topostream.core.comparison import MeterDifference, ReactanceDifference
from topostream_plugins.sinks.report import Report


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def read(browser, tmp_path):
    def read(topology):
        Report().write(topology, str(tmp_path / "report.html"))
        browser.get((tmp_path / "report.html").as_uri())
        # The page's policy forbids every request, and the browser logs any attempt.
        assert browser.get_log("browser") == []
        return lambda selector: text_of(browser, selector)

    return read


def test_it_holds_the_graph_edges_hidden_nodes_method_and_comparison(read):
    text = read(replace(SMALL, comparison=compare(SMALL, [("a", "b"), ("a", "c")])))
    assert {node.id for node in SMALL.nodes} <= set(text("#graph svg text").splitlines())
    assert text("#graph td").split() == ["hidden-1", "41.5", "1e-09", "a,", "c"]
    assert text("#edges tbody tr:first-child td").split() == ["b", "→", "a", "0.50", "<1e-16"]
    assert text("#method li") == "Two lags fit best."
    assert text("#warnings li") == SMALL.warnings[0]
    assert text("#comparison .pair").splitlines()[0] == "a — c"


def test_it_holds_the_data_quality_with_names_as_text(read, browser):
    text = read(learned(AWKWARD_NAMES))
    assert text("#quality td:first-child") == "\n".join(AWKWARD_NAMES)
    assert "a sample every 60 s" in text("#quality dd")
    assert "Spectra of 9 channels" in text("#quality svg")
    assert not browser.find_elements("tag name", "img")


def test_a_faulty_channel_is_listed_first(read):
    table = simulate.thermal(4).table(1000).append_column("stuck", [[1.0] * 1000])
    assert read(topostream.learn(table, resolver="real"))("#quality tbody tr:first-child.faulty").startswith("stuck")


def test_its_settings_repeat_the_result(read, tmp_path):
    table = simulate.thermal(6).table(3000)
    chosen = {"columns": ['[!"\\é]*[1-5]'], "alpha": 1e-5, "options": {"real": {"min_strength": 0.2}}}
    topology = topostream.learn(table, resolver="real", **chosen)
    (tmp_path / "settings.toml").write_text(read(topology)("#settings pre"), "utf-8")
    assert topostream.learn(table, Settings.load(tmp_path / "settings.toml")) == topology


def test_a_grid_opens_with_trust_and_shows_doubt_terminals_reactances_and_changes(read, browser):
    markup = AWKWARD_NAMES[5]
    differing = (ReactanceDifference("Ash.va", "Elm.va", 39.649, 30.0, 0.29),)
    text = read(
        replace(
            GRID,
            nodes=(replace(GRID.nodes[0], label=markup), *GRID.nodes[1:]),
            advice=(markup,),
            comparison=Comparison(reactances=differing, reactances_checked=2, unchecked=(("Oak.va", "bus9"),)),
            changes=(Change("edge_removed", "Elm.va", "Oak.va", sample=7, evidence=markup),),
            events=(Event("power_step", "Oak.va"),),
        )
    )
    assert text("h1 + p, #advice li").splitlines() == [GRID.trust, markup]
    assert text("#edges tr.doubtful td").split()[:5] == ["Elm", "—", "hidden-1", "0.89", "doubtful"]
    assert "Elm.i1 (reversed)" in text("#terminals td")
    assert " ".join(text("[data-table=reactances] td").split()) == f"{markup} — Elm 39.65 ± 0.29 30 +32%"
    assert " ".join(text("[data-table=changes] td").split()) == f"7 edge removed Elm — Oak {markup}"
    assert text("[data-table=events] td").split() == ["power", "step", "Oak"]
    assert not browser.find_elements("tag name", "img")


def test_a_feeder_lists_the_meters_that_disagree_and_no_score(read):
    found = Comparison(meters=(MeterDifference("m2", "phase", "B", "A"),), meters_checked=6, edges_checked=False)
    text = read(replace(feeder(1), comparison=found))
    assert text("#comparison td").split() == ["m2", "phase", "B", "A"]
    assert "F1" not in text("main")
    assert "Missing" not in text("#comparison")
    assert text("[data-table=sites] tbody tr:first-child td").split()[:3] == ["m2", "P1", "T1"]
