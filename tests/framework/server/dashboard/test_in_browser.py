"""The dashboard in headless Chromium, against a real server process."""

import json

import pyarrow as pa
import pytest
from selenium.webdriver import ActionChains, Keys

from support.browser import chromium, text_of
from support.server import ServerProcess, wait_for
from support.switching import branch, opens, recorded, shunt, simulated, write_model
from support.topologies import AWKWARD_NAMES
from topostream import SURE, simulate
from topostream.views.phrases import measurement_text

GRAPH = "const cy = document.querySelector('#network')._cyreg.cy;"
WITH_A_FURTHER_CHANGE = """
const [change, fetched] = [arguments[0], window.fetch];
window.fetch = async (path, options) => {
  const response = await fetched(path, options);
  if (!path.includes("/changes")) return response;
  const { changes, events } = await response.json();
  return Response.json({ changes: [...changes, change], events });
};
"""
CONFIGURATION = """
resolver = "real"
window = 3600
[streams.hubs]
resolver = "auto"
[streams.map]
coordinates = "map.csv"
[streams.pmus]
resolver = "phasor"
[streams.meters]
resolver = "tree"
[streams.modelled]
model = "grid.m"
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "server.toml").write_text(CONFIGURATION)
    (folder / "map.csv").write_text("name,x,y\nroom1,0,0\nroom2,20,0\nroom3,20,10\nroom4,0,10\n")
    write_model(folder / "grid.m")
    with ServerProcess("--config", folder / "server.toml", "--every", 300) as server:
        yield server


@pytest.fixture
def watch(browser, server):
    """Feeds a stream and opens its page. Whatever the page logs as a fault fails the test."""

    def watch(name, table):
        server.put(name, table)
        topology = server.topology(name)
        browser.get(server.http_url)
        wait_for(lambda: name in text_of(browser, "#streams"))
        browser.execute_script(
            "[...document.querySelectorAll('#streams b')].find(b => b.textContent === arguments[0]).click()", name
        )
        wait_for(lambda: text_of(browser, "main:not(.loading) #name") == name)
        return topology

    browser.get_log("browser")
    yield watch
    logged = browser.get_log("browser")  # First, since leaving the page may cut a request short.
    browser.get("about:blank")
    assert [entry for entry in logged if entry["level"] in {"SEVERE", "WARNING"}] == []


def drawn(browser, selector):
    return {
        frozenset(ids) for ids in browser.execute_script(f"{GRAPH} return cy.$('{selector}').map(e => e.data('ids'))")
    }


def places(browser):
    return dict(browser.execute_script(f"{GRAPH} return cy.nodes().map(n => [n.data('ids')[0], n.renderedPosition()])"))


def pairs(topology):
    return {frozenset((edge["source"], edge["target"])) for edge in topology["edges"]}


def click_between(browser, source, target):
    """A real click on the canvas, half way along."""
    canvas, at = browser.find_element("id", "network"), places(browser)
    x, y = (
        (at[source][axis] + at[target][axis] - canvas.size[side]) / 2
        for axis, side in [("x", "width"), ("y", "height")]
    )
    ActionChains(browser).move_to_element_with_offset(canvas, round(x), round(y)).click().perform()


def test_progress_gives_way_to_the_graph(browser, server, watch):
    table = simulate.thermal(6).table(3000)
    needed = watch("young", table[:20])["graph"]["samples_needed"]
    assert f"20 of the {needed} samples" in text_of(browser, "#collecting")

    server.put("young", table[20:])
    edges = pairs(server.topology("young"))
    assert edges
    wait_for(lambda: drawn(browser, "edge") == edges)
    wait_for(lambda: not text_of(browser, "#collecting"))


def test_a_line_trip_appears_and_nothing_moves(browser, server, watch):
    grid = simulate.swing(8).with_trip(4200)
    table, line = grid.table(9000), frozenset((grid.trip.source, grid.trip.target))
    watch("grid", table[:4200])
    assert line in drawn(browser, "edge")
    before = places(browser)

    for start in range(4200, 9000, 300):
        server.put("grid", table[start : start + 300])
        if server.topology("grid")["graph"]["changes"]:
            break
    wait_for(lambda: drawn(browser, "edge.removed") == {line})
    assert all(word in text_of(browser, "#changes") for word in ("Edge removed", *line))
    assert places(browser) == before
    browser.refresh()
    wait_for(lambda: text_of(browser, "#details .chart"))
    assert places(browser) == before


def test_a_drawing_fits_a_page_that_has_only_just_appeared(browser, watch):
    watch("appearing", simulate.thermal(4).table(1000))
    spread = "cy.nodes().map(n => n.renderedPosition())"
    before, at_once = browser.execute_script(f"""
        {GRAPH} const [main, before] = [document.querySelector("main"), {spread}];
        main.hidden = true;
        cy.resize();
        main.hidden = false;
        document.querySelector("#learned input").dispatchEvent(new Event("change"));
        return [before, {spread}];
    """)
    assert at_once == before


def test_clicking_an_edge_shows_its_evidence(browser, watch):
    edge = watch("evidence", simulate.swing(6).table(3000))["edges"][0]
    click_between(browser, edge["source"], edge["target"])
    assert "frequency (Hz)" in wait_for(lambda: text_of(browser, "#details .chart"))
    assert text_of(browser, "#details h3") == f"{edge['source']} — {edge['target']}"
    assert f"{edge['strength']:.2f}" in text_of(browser, "#details dd")


def test_hidden_nodes_direction_and_strength_show_without_colour(browser, watch):
    edges = watch("hubs", simulate.autoregressive(8, hidden=1).table(3600))["edges"]
    shapes = dict(browser.execute_script(f"{GRAPH} return cy.nodes().map(n => [n.data('ids')[0], n.style('shape')])"))
    assert (shapes.pop("hidden-1"), set(shapes.values())) == ("diamond", {"ellipse"})
    styles = "['width', 'source-arrow-shape', 'target-arrow-shape'].map(name => e.numericStyle(name))"
    looks = browser.execute_script(f"{GRAPH} return cy.edges().map(e => [...{styles}, ...e.data('ids')])")
    arrows = {"forward": ["none", "triangle"], "backward": ["triangle", "none"]}
    weakest_first = sorted(edges, key=lambda edge: edge["strength"])
    assert [look[1:] for look in sorted(looks)] == [
        [*arrows[edge["direction"]], edge["source"], edge["target"]] for edge in weakest_first
    ]

    edge = next(edge for edge in edges if "hidden-1" in edge.values())
    click_between(browser, edge["source"], edge["target"])
    wait_for(lambda: "neighbours stand in" in text_of(browser, "#details"))


def test_a_dead_channel_is_marked_and_named(browser, watch):
    watch("health", simulate.thermal(5).table(3000).append_column("stuck", pa.array([1.0] * 3000)))
    assert drawn(browser, "node.faulty") == {frozenset(["stuck"])}
    assert "5 of 6 channels sound" in text_of(browser, "#health")
    assert "stuck" in text_of(browser, "#warnings")


def test_positions_come_from_the_coordinates_file(browser, watch):
    watch("map", simulate.thermal(4).table(3000))
    origin, east, _, north = (places(browser)[f"room{k}"] for k in (1, 2, 3, 4))
    assert (east["y"], north["x"]) == (origin["y"], origin["x"])
    assert east["x"] - origin["x"] == pytest.approx(2 * (origin["y"] - north["y"]), rel=1e-3)
    assert east["x"] > origin["x"]


def test_names_stay_text(browser, watch):
    table = simulate.thermal(len(AWKWARD_NAMES)).table(3000).rename_columns(["time", *AWKWARD_NAMES])
    edges = pairs(watch("<b>a/b?c#d%20 é</b>", table))
    assert drawn(browser, "edge") == edges

    browser.find_element("id", "search").send_keys("onerror", Keys.ENTER)
    assert wait_for(lambda: text_of(browser, "#details h3")) == AWKWARD_NAMES[5]
    browser.find_element("css selector", "#details button").click()
    wait_for(lambda: text_of(browser, "#details .chart"))
    assert not browser.find_elements("tag name", "img")


def test_names_do_not_overlap_at_300_nodes_and_zooming_shows_more(browser, watch):
    watch("wide", simulate.thermal(300).table(3600))
    name_alone = dict.fromkeys(("includeNodes", "includeOverlays", "includeUnderlays", "includeOutlines"), False)
    labels = f"{GRAPH} return cy.$('.named').map(n => n.renderedBoundingBox({json.dumps(name_alone)}))"
    centres = [((box["x1"] + box["x2"]) / 2, (box["y1"] + box["y2"]) / 2) for box in browser.execute_script(labels)]
    assert len(places(browser)) == 300
    assert 30 < len(centres) < 300
    assert not [(a, b) for a in centres for b in centres if a < b and abs(a[0] - b[0]) < 30 and abs(a[1] - b[1]) < 9]

    for _ in range(4):
        browser.find_element("id", "zoom-in").click()
    wait_for(lambda: len(drawn(browser, ".named")) > 280)


def styles(browser, selector, name):
    return dict(
        browser.execute_script(f"{GRAPH} return cy.$('{selector}').map(e => [e.data('title'), e.style('{name}')])")
    )


def test_a_grid_shows_trust_labels_ohms_and_terminals(browser, watch):
    topology = watch("pmus", simulate.phasors(6, hidden=1).table(1500))
    assert text_of(browser, "#trust p") == topology["graph"]["trust"]
    labels = {node["id"]: node.get("label", node["id"]) for node in topology["nodes"]}
    assert set(styles(browser, "node", "shape")) == set(labels.values()) != set(labels)

    edge = topology["edges"][0]
    click_between(browser, edge["source"], edge["target"])
    wait_for(lambda: text_of(browser, "#details h3") == f"{labels[edge['source']]} — {labels[edge['target']]}")
    assert f"{measurement_text(edge['reactance'], edge['reactance_error'])} Ω" in text_of(browser, "#details dd")
    assert text_of(browser, "#details .terminals li")


def test_a_feeder_is_a_tree_with_a_shape_for_each_phase_and_its_doubts_dotted(browser, watch):
    topology = watch("meters", simulate.feeder(30, power=False).table(3000))
    shapes, nodes = styles(browser, "node", "shape"), topology["nodes"]
    seen = {(node["phase"], shapes[node["label"]]) for node in nodes if not node["hidden"] and "phase" in node}
    assert seen == {("P1", "ellipse"), ("P2", "rectangle"), ("P3", "star")}
    at = places(browser)
    assert all(at[e["source"]][axis] <= at[e["target"]][axis] for e in topology["edges"] for axis in "xy")

    doubtful = sum(edge["confidence"] < SURE for edge in topology["edges"])
    assert list(styles(browser, "edge", "line-style").values()).count("dashed") == doubtful
    assert 0 < doubtful < len(topology["edges"])


def test_the_whole_model_is_drawn_with_a_trip_its_candidates_and_its_withdrawal(browser, server, watch):
    scene = simulated([(4.02, opens(branch(4, 11))), (7, shunt(6, 0.8 - 0.2j))], seconds=10)
    table = recorded(scene, metered=(2, 4, 6, 8, 12))
    topology = watch("modelled", table[:280])
    (change,) = json.loads(server.get("/api/streams/modelled/changes")[1])["changes"]
    wait_for(lambda: drawn(browser, "edge.removed") == {frozenset(change["candidates"][0])})
    assert drawn(browser, "edge.candidate") == {frozenset(change["candidates"][1])}
    assert drawn(browser, "node.unmetered") == {frozenset([f"bus{bus}"]) for bus in (1, 3, 5, 7, 9, 10, 11)}
    assert all(text in text_of(browser, "#details") for text in (change["evidence"], "could also be", "00:00:04"))
    assert "Power step" in text_of(browser, "#events")
    assert "Power step" not in text_of(browser, "#changes")
    lines = drawn(browser, "edge")
    assert len(lines) == 15
    browser.find_element("css selector", "#learned input").click()
    assert drawn(browser, "edge") == lines | pairs(topology)

    # The slow test would need minutes of rows and a wrong detector, so the withdrawal is added to the server's answer.
    browser.execute_script(WITH_A_FURTHER_CHANGE, change | {"kind": "edge_added", "withdraws": True, "candidates": []})
    server.put("modelled", table[280:])
    server.topology("modelled")
    wait_for(lambda: "Change withdrawn" in text_of(browser, "#changes"))
    assert "Edge removed" in text_of(browser, "#changes .withdrawn")
    assert not drawn(browser, "edge.removed, edge.added, edge.candidate")


def test_evidence_for_an_unknown_node_is_refused(server):
    server.put("asked", simulate.thermal(4).table(1000))
    server.topology("asked")
    status, answer = server.get("/api/streams/asked/evidence?source=room1&target=rom2")
    assert status == 400
    assert "Did you mean 'room2'?" in json.loads(answer)["error"]
    assert server.get("/api/streams/asked/evidence")[0] == 400


def test_it_asks_for_the_token_and_notices_when_the_server_goes(browser):
    with ServerProcess(env={"TOPOSTREAM_TOKEN": "right"}) as server:
        browser.get(server.http_url)
        wait_for(lambda: text_of(browser, "#sign-in"))
        browser.find_element("id", "token").send_keys("wrong", Keys.ENTER)
        wait_for(lambda: text_of(browser, "#refused"))
        browser.find_element("id", "token").send_keys("right", Keys.ENTER)
        wait_for(lambda: "No stream yet" in text_of(browser, "#welcome"))
    wait_for(lambda: "No answer" in text_of(browser, "#connection"))
    browser.get("about:blank")
