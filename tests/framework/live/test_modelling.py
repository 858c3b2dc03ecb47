from topostream import Branch, Bus, PowerNetwork, Site
from topostream.live.modelling import model_warnings, watched_grid

SITES = [Site(name, name, ()) for name in ("bus1", "bus4")]


def test_buses_behind_closed_switches_are_one_bus():
    buses = (Bus("1", 1, load=5), Bus("2", 2, kind="generator", load=2, generation=9), Bus("3", 3), Bus("4", 4))
    branches = (
        Branch("1", "2", x=1e-6, kind="switch"),
        Branch("2", "3", x=0.1),
        Branch("3", "4", x=1e-6, kind="switch"),
        Branch("2", "4", x=1e-6, kind="switch", in_service=False),
    )
    grid = watched_grid(SITES, 30, PowerNetwork(buses, branches))
    assert grid.nodes == {"1": "bus1", "4": "bus4"}
    assert grid.model.buses[0] == Bus("1", 1, kind="generator", load=7, generation=9)
    assert [(b.source, b.target, b.in_service) for b in grid.model.branches] == [("1", "4", True), ("1", "4", False)]
    assert model_warnings(grid) == []


def test_a_model_that_lacks_sites_or_reactances_is_warned_of():
    model = PowerNetwork((Bus("1", 1), Bus("2", 2)), (Branch("1", "2"),))
    stranger, bare = model_warnings(watched_grid(SITES, 30, model))
    assert ("no bus for bus4" in stranger, "no reactances" in bare) == (True, True)
