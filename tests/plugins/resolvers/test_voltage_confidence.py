"""What the voltage resolver makes of fitted links: their chances, and the unmetered buses behind their triangles."""

from types import SimpleNamespace

import numpy as np
import pytest

from topostream import SURE
from topostream_plugins.resolvers.voltage.confidence import SHOWN_FROM, held_together, link_chances
from topostream_plugins.resolvers.voltage.unmetered import Mesh

BUSES = 24
RING = {(k, (k + 1) % BUSES): 1.0 for k in range(BUSES)}
CORNERS = (0, 6, 12)


def matrix(values, elsewhere=0.0):
    full = np.full((BUSES, BUSES), elsewhere) * (1 - np.eye(BUSES))
    for (first, second), value in values.items():
        full[first, second] = full[second, first] = value
    return full


def marked(buses):
    return np.isin(np.arange(BUSES), buses)


def chances(links, *, generators=(), unloaded=(), error=0.01, separations=None, seconded=None):
    weights = matrix(links)
    degrees = weights.sum(axis=1)
    shares = weights / np.minimum.outer(degrees, degrees)
    model = SimpleNamespace(adjacency=weights, degrees=degrees, shares=shares, generators=marked(generators))
    bands = SimpleNamespace(separations=matrix(separations or {}, elsewhere=1e4))
    fit = SimpleNamespace(model=model, bands=bands, unloaded=marked(unloaded), weight_errors=error)
    return link_chances(fit, None if seconded is None else matrix(seconded) > 0)


def test_a_faint_link_counts_only_if_the_data_fix_it_well():
    links = RING | {(0, 6): 0.1}
    assert chances(links)[0, 1] >= SURE
    assert chances(links)[0, 6] < SHOWN_FROM < chances(links, error=0.002)[0, 6]


def test_a_link_that_the_second_opinion_lacks_is_not_sure():
    links = RING | {(0, 6): 1.0}
    assert chances(links, seconded=RING)[0, 6] < SURE <= chances(links)[0, 6]


@pytest.mark.parametrize("suspicion", [{"unloaded": [1]}, {"generators": [0]}])
def test_a_bypass_or_a_generators_second_line_is_not_sure_even_if_seconded(suspicion):
    links = RING | {(0, 2): 0.8}
    assert SHOWN_FROM < chances(links, seconded=links, **suspicion)[0, 2] < SURE <= chances(links)[0, 2]


def test_generators_that_each_hang_on_one_line_are_not_linked():
    assert chances(RING, generators=[0, 1])[0, 1] < SHOWN_FROM < chances(RING, generators=[0])[0, 1]


def test_a_line_to_either_of_two_buses_that_move_alike_is_not_sure():
    found = chances(RING, separations={(0, 1): 1.2})
    assert found[1, 2] < SURE <= min(found[0, 1], found[2, 3])


def test_the_likeliest_link_between_two_parts_is_shown_however_faint():
    halves = dict.fromkeys(RING, 0.95) | {(5, 6): 0.02, (17, 18): 0.01}
    assert held_together(matrix(halves))[[5, 17], [6, 18]].tolist() == [SHOWN_FROM, 0.01]


def clique(buses, weight):
    return {(first, second): weight for first in buses for second in buses if first < second}


def star(links, *, ring=RING, shared_noise=1.0, generators=(), seconded=()):
    """The star at `CORNERS`."""
    weights = matrix(ring | links)
    mesh = Mesh(weights, 0.95 * (weights > 0), matrix({}, shared_noise), marked(generators), seconded)
    return next(star for star in mesh.stars() if set(CORNERS) <= star.lines.keys())


def test_the_lines_are_those_that_a_kron_reduction_turns_into_the_mesh():
    lines = {0: 0.7, 6: 1.0, 12: 1.4, 18: 1.1}
    laplacian = np.diag([*lines.values(), sum(lines.values())])
    laplacian[-1, :-1] = laplacian[:-1, -1] = -np.array(list(lines.values()))
    reduced = laplacian[:-1, :-1] - np.outer(laplacian[-1, :-1], laplacian[-1, :-1]) / laplacian[-1, -1]
    found = star({(a, b): -reduced[a // 6, b // 6] for a, b in clique(lines, 1)})
    assert found.lines == pytest.approx(lines)
    assert found.chance > 0.9


def test_a_triangle_is_a_star_if_that_makes_its_lines_like_the_others():
    assert star(clique(CORNERS, 1.0)).chance < SHOWN_FROM < star(clique(CORNERS, 1 / 3)).chance


def test_a_bus_whose_links_do_not_match_is_no_further_line():
    assert star(clique(CORNERS, 0.25) | {(0, 18): 0.25, (6, 18): 1.0, (12, 18): 3.0}).lines.keys() == set(CORNERS)


def odds(links, **keywords):
    found = star(links, **keywords)
    return found.as_star / found.as_triangle


def test_shared_noise_and_a_second_opinion_count():
    links = clique(CORNERS, 0.5)
    assert odds(links, shared_noise=0) < odds(links) < odds(links, shared_noise=3)
    assert odds(links) < odds(links, seconded=[frozenset(CORNERS)])


def test_a_triangle_beside_another_is_likelier_real():
    links = clique(CORNERS, 0.5)
    beside, apart = {(0, 18): 3.0, (6, 18): 0.4}, {(0, 18): 3.0, (6, 20): 0.4}
    assert odds(links | beside) < 0.6 * odds(links | apart)


def test_a_star_is_likelier_if_it_leaves_a_generator_on_one_line_as_the_others_are():
    links = clique(CORNERS, 0.5)
    ring = RING | {(23, 0): 0, (0, 1): 0, (2, 3): 0, (8, 9): 0}
    assert odds(links, ring=ring, generators=[0, 3, 9]) > 2 * odds(links, ring=ring, generators=[3, 9])


def test_weights_say_less_where_lines_differ_widely():
    def gain_by_a_fourth_line(ring):
        return odds(clique((*CORNERS, 18), 0.25), ring=ring) / odds(clique(CORNERS, 0.25), ring=ring)

    rough = {pair: 8.0 ** (-1) ** k for k, pair in enumerate(RING)}
    assert gain_by_a_fourth_line(rough) < 0.2 * gain_by_a_fourth_line(RING)
