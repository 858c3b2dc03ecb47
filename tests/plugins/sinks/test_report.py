"""The report, as a browser shows it."""

from dataclasses import replace

import pytest

import topostream
from support.browser import chromium, text_of
from support.topologies import AWKWARD_NAMES, SMALL, learned
from topostream import Settings, compare, simulate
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
    assert text("#edges tbody tr:first-child td").split() == ["b", "→", "forward", "a", "0.50", "<1e-16"]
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
