import doctest
import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread

import topostream
from support.topologies import AWKWARD_NAMES, GRID, SMALL, chain, feeder, learned
from topostream import Comparison, InputError, Split, plots, simulate, views
from topostream.core.comparison import MeterDifference


@pytest.fixture
def ax():
    return Figure().add_subplot()


def words(plot, *arguments):
    """The texts in the drawing."""
    drawing = ElementTree.fromstring(plots.image(plot, *arguments, format="svg"))
    return [text.text for text in drawing.iter("{http://www.w3.org/2000/svg}text")]


def test_the_graph_shows_direction_strength_and_hidden_nodes(ax):
    positions = {"a": (0, 0), "b": (4, 0), "c": (4, 3), "hidden-1": (0, 3), "alone": (2, -1)}
    size = ax.figure.get_size_inches().tolist()
    assert SMALL.plot(positions=positions, ax=ax) is ax.figure
    assert ax.figure.get_size_inches().tolist() == size
    assert {line.get_marker(): len(line.get_xdata()) for line in ax.lines} == {"o": 4, "D": 1}
    assert ax.collections[0].get_segments()[0].tolist() == [[4, 3], [0, 3]]
    b_to_a, c_to_b, both = ax.patches
    assert [patch.get_arrowstyle().arrow for patch in ax.patches] == ["-|>", "<|-", "<|-|>"]
    assert c_to_b.get_linewidth() < b_to_a.get_linewidth() < both.get_linewidth()


def test_names_are_drawn_as_they_are_written():
    short = [name for name in AWKWARD_NAMES if name.isprintable() and len(name) < 30]
    assert set(short) <= set(words(plots.graph, chain(AWKWARD_NAMES)))
    assert set(short) <= set(words(plots.spectra, learned(AWKWARD_NAMES)))


def test_names_do_not_cover_each_other():
    truth = simulate.swing(60).truth()
    figure = truth.plot(ax=Figure(figsize=(11, 9)).add_subplot())
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 60
    assert not [(a, b) for k, a in enumerate(boxes) for b in boxes[:k] if a.shrunk(0.9, 0.8).overlaps(b)]


def test_the_same_result_gives_the_same_picture():
    assert plots.image(plots.graph, SMALL, format="svg") == plots.image(plots.graph, SMALL, format="svg")
    assert imread(io.BytesIO(plots.image(plots.graph, SMALL, format="png"))).std() > 0


def test_a_plot_without_axes_is_there_for_pyplot_to_show():
    script = "import topostream, matplotlib.pyplot as p; assert topostream.Topology(()).plot() is p.gcf()"
    subprocess.run([sys.executable, "-c", f"import matplotlib; matplotlib.use('agg'); {script}"], check=True)


def test_the_comparison_counts_each_kind_of_edge():
    model = [("a", "b"), ("a", "c"), ("a", "unmeasured"), ("c", "unmeasured")]
    assert {"3 agreed", "1 missing", "1 unexpected"} <= set(words(plots.comparison, SMALL, model))


def test_spectra_are_the_densities_of_the_chosen_channels(ax):
    spectrum = learned().spectrum
    plots.spectra(learned(), [spectrum.channels[2]], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), spectrum.psd[:, 2, 2].real)
    with pytest.raises(InputError, match="Did you mean 'room1'"):
        plots.spectra(learned(), ["rom1"], ax=ax)


def test_an_edge_stands_above_chance(ax):
    edge = max(learned().edges, key=lambda edge: edge.strength)
    plots.evidence(learned(), edge.source, edge.target, ax=ax)
    assert ax.lines[0].get_ydata().max() > 1.5 * ax.patches[0].get_bbox().y1


def test_both_parts_of_a_split_are_shown(ax):
    sparse, low_rank = np.array([[0, -2.0], [2, 0]]), np.full((2, 2), 1j)
    plots.split(Split(sparse, low_rank, 0.3, converged=True), ["a", "b"], ax=ax)
    assert [panel.images[0].get_array().tolist() for panel in ax.child_axes] == [[[0, 2], [2, 0]], [[1, 1], [1, 1]]]


@pytest.mark.parametrize("plot", [plots.comparison, plots.spectra, plots.split, plots.sweep])
def test_a_result_that_lacks_what_a_plot_needs(plot, ax):
    with pytest.raises(InputError, match=r"(has|holds) no|nothing to compare"):
        plot(SMALL, ax=ax)


def test_the_sweep_and_the_split_of_the_papers_route(ax):
    topology = topostream.learn(simulate.autoregressive(8, hidden=1).table(5000), resolver="complex")
    plots.sweep(topostream.Topology.from_dict(topology.to_dict()), ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [topology.warm_start.t, topology.warm_start.diff])
    assert set(topology.spectrum.channels) <= set(words(plots.split, topology))


def lines_of(ax):
    """Each drawn edge by its ends' x, with whether it is broken and its width."""
    return {
        tuple(segment[:, 0]): (collection.get_linestyle()[0][1] is not None, width)
        for collection in ax.collections
        for segment, width in zip(collection.get_segments(), collection.get_linewidths(), strict=False)
    }


def test_doubt_shows_without_colour(ax):
    plots.graph(GRID, positions={"Ash": (0, 0), "Elm": (1, 1), "hidden-1": (2, 0), "Oak": (3, 1)}, ax=ax)
    assert [lines_of(ax)[ends][0] for ends in [(0, 1), (1, 2), (3, 2)]] == [False, True, False]
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "$?$"] == [[[2, 0]]]


def test_a_grid_is_drawn_with_labels_impedances_and_terminals():
    texts = words(plots.graph, GRID)
    assert {GRID.trust, "Ash", "4.7 + j39.6 Ω", "2", "generator", "1 doubtful"} <= set(texts)
    assert "Ash.va" not in texts


def test_a_feeder_hangs_from_its_root_with_a_shape_for_each_phase(ax):
    plots.graph(feeder(2), ax=ax)
    marks = {line.get_marker(): line.get_xydata() for line in ax.lines}
    assert {shape: len(points) for shape, points in marks.items()} == {"o": 4, "s": 4, "*": 4, "D": 7}
    root, *others = np.vstack([marks["D"], marks["o"], marks["s"], marks["*"]])
    assert all(x > root[0] and y < root[1] for x, y in others)
    assert "hidden-0 (transformer T1)" in [text.get_text() for text in ax.texts]


def test_the_branches_of_a_tree_are_equally_wide_so_that_weak_ones_show_their_dots(ax):
    tree = feeder(2)
    plots.graph(replace(tree, edges=(replace(tree.edges[0], strength=0.01), *tree.edges[1:])), ax=ax)
    assert len({width for lines in ax.collections for width in lines.get_linewidths()}) == 1


def test_unchecked_lines_are_faint_and_give_no_score(ax):
    found = Comparison(unchecked=(("a", "bus9"),))
    plots.comparison(
        replace(chain("ab"), comparison=found), positions={"a": (0, 0), "b": (1, 0), "bus9": (2, 1)}, ax=ax
    )
    assert lines_of(ax)[0, 2][1] < lines_of(ax)[0, 1][1]
    assert "F1" not in ax.get_title("left")


def test_a_table_of_meters_gives_no_score_and_marks_those_that_disagree():
    found = Comparison(meters=(MeterDifference("m2", "phase", "B", "A"),), meters_checked=6, edges_checked=False)
    texts = words(plots.comparison, replace(feeder(1), comparison=found))
    assert {"Against the records: 1 of 6 meters disagree", "m2 ✕ recorded on phase B"} <= set(texts)


def test_evidence_takes_labels(ax):
    topology = learned()
    topology = replace(topology, nodes=tuple(replace(node, label=node.id.upper()) for node in topology.nodes))
    assert plots.evidence(topology, "ROOM1", "room2", ax=ax).axes[0].get_title("left") == "Evidence for ROOM1 — ROOM2"


@pytest.mark.parametrize("function", [*(getattr(plots, name) for name in plots.__all__), views.tables])
def test_each_public_function_has_an_example_that_runs(function):
    pyplot.switch_backend("agg")
    (example,) = doctest.DocTestFinder().find(function)
    failed, tried = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert (failed, bool(tried)) == (0, True)
