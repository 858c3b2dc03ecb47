"""The simulated PMUs, against Kirchhoff's and Ohm's laws."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from topostream import InputError
from topostream.simulate.pmu_grid import phasors

EXACT = replace(phasors(20, seed=3, sensor_noise=0.0), ratio_error=0.0)


def phasor(table, name):
    return table[f"{name}.magnitude"].to_numpy() * np.exp(1j * np.radians(table[f"{name}.angle"].to_numpy()))


def test_currents_follow_the_true_ohms_and_cancel_at_a_bus_with_no_load():
    table, grid = EXACT.table(60), EXACT.grid
    passive = np.flatnonzero((grid.loads == 0) & ~grid.generators)[0]
    currents = [phasor(table, name) for name, (_, bus) in EXACT.terminals.items() if bus == passive]
    assert np.abs(sum(currents)).max() < 1e-5 * np.abs(currents).max()
    edge, line = EXACT.truth().edges[0], grid.branches[0]
    near, far = (phasor(table, end.removesuffix(".angle")) for end in (edge.source, edge.target))
    charging = 0.5j * line.charging * 100 / grid.kv[line.ends[0]] ** 2 * near
    assert (near - far) / (phasor(table, "bus1.I1") - charging) == pytest.approx(
        edge.resistance + 1j * edge.reactance, rel=1e-3
    )


def test_a_trip_stops_its_currents_at_its_row_whatever_the_batches():
    tripped = EXACT.with_trip(300)
    table = pa.Table.from_batches(tripped.batches(400, batch_rows=37))
    assert table.equals(tripped.table(400))
    assert table.slice(0, 300).equals(EXACT.table(300))
    stopped = {name.split(".")[0] + ".V.angle" for name in EXACT.terminals if not phasor(table, name)[300:].any()}
    assert {frozenset(stopped)} == tripped.truth(299).pairs - tripped.truth(300).pairs


@pytest.mark.parametrize(("edge", "message"), [(("bus1", "bus2"), "split the network"), (("bus1", "x"), "no node 'x'")])
def test_a_line_that_cannot_open_is_refused(edge, message):
    with pytest.raises(InputError, match=message):
        phasors(2).with_trip(10, edge)
