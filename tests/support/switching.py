"""A nonlinear simulation of a small grid through switchings and disturbances, as its PMUs report it.

Machines are classical, and loads are admittances. It shares no code with the detector.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from support.live import timed

RATE, STEPS = 30, 4
"""Frames a second, and integration steps a frame."""
BRANCHES = [
    *[(1, 4, 0.03), (2, 7, 0.04), (3, 9, 0.035), (10, 5, 0.06)],
    *[(4, 5, 0.07), (4, 6, 0.06), (5, 7, 0.11), (6, 9, 0.12), (7, 8, 0.05), (8, 9, 0.07), (5, 8, 0.13)],
    *[(6, 8, 0.2), (6, 8, 0.2), (4, 11, 0.04), (11, 12, 0.05), (12, 9, 0.09)],
]
"""Ends and reactance. The first four are transformers; 6 and 8 have two circuits; 11 has no load."""
TRANSFORMERS = 4
MACHINES = {1: 2.2, 2: 2.2, 3: 1.0}
LOADS = {5: 0.6, 6: 1.4, 8: 1.2, 10: 0.7, 12: 1.3}
BUSES = range(1, 13)
ENDS = np.array(BRANCHES)[:, :2].astype(int) - 1


def branch(a, b):
    return next(k for k, (*ends, _) in enumerate(BRANCHES) if {*ends} == {a, b})


@dataclass
class Switchyard:
    """The state that an event changes. ``closed`` has a breaker for each end of each branch."""

    closed: np.ndarray = field(default_factory=lambda: np.ones((len(BRANCHES), 2), bool))
    taps: np.ndarray = field(default_factory=lambda: np.ones(len(BRANCHES)))
    shunts: np.ndarray = field(default_factory=lambda: np.zeros(len(BUSES), complex))
    running: np.ndarray = field(default_factory=lambda: np.ones(len(MACHINES)))

    def blocks(self):
        series = 1 / (np.array(BRANCHES)[:, 2] * (0.08 + 1j))
        own = series + 0.03j * (np.arange(len(BRANCHES)) >= TRANSFORMERS)
        blocks = np.moveaxis([[own / self.taps**2, -series / self.taps], [-series / self.taps, own]], 2, 0)
        for k in np.flatnonzero(~self.closed.all(axis=1)):
            blocks[k] = np.diag(self.closed[k] * (own[k] - series[k] ** 2 / own[k]))
        return blocks


def opens(k, ends=(0, 1)):
    return lambda yard: yard.closed[k].put(ends, False)


def closes(k):
    return lambda yard: yard.closed[k].fill(True)


def shunt(bus, admittance):
    """A load, a capacitor or a short circuit, in place of the last one at that bus."""
    return lambda yard: yard.shunts.put(bus - 1, admittance)


def tap(k, ratio):
    return lambda yard: yard.taps.put(k, ratio)


def stops(machine):
    return lambda yard: yard.running.put(list(MACHINES).index(machine), 0)


def simulated(events, seconds=7.0, seed=0):
    """The voltages (frames, buses) and currents (frames, branches, 2). An event is a second and an action."""
    rng, yard, step = np.random.default_rng(seed), Switchyard(), 1 / (RATE * STEPS)
    machines, loaded = np.array(list(MACHINES)) - 1, np.array(list(LOADS)) - 1
    inertia, reactance = np.array([40.0, 20.0, 12.0]), np.array([0.06, 0.09, 0.17])
    rotors, speeds, wander = np.radians([0.0, 9.0, 5.0]), np.zeros(3), np.zeros(len(LOADS))
    waiting, driving, voltages, currents = sorted(events, key=lambda event: event[0]), None, [], []
    for k in range(round(seconds / step)):
        due = []
        while waiting and waiting[0][0] <= k * step + 1e-9:
            due.append(waiting.pop(0)[1](yard))
        if due or not k:
            blocks, wiring = yard.blocks(), np.diag(yard.shunts)
            np.add.at(wiring, (ENDS[:, :, None], ENDS[:, None, :]), blocks)
            wiring[machines, machines] += yard.running / (1j * reactance)
        wander += -wander * step / 10 + 0.01 * np.sqrt(2 * step / 10) * rng.standard_normal(len(LOADS))
        admittances, sources = wiring.copy(), np.zeros(len(BUSES), complex)
        admittances[loaded, loaded] += np.array(list(LOADS.values())) * (1 + wander) * (1 - 0.25j)
        sources[machines] = yard.running * 1.08 * np.exp(1j * rotors) / (1j * reactance)
        voltage = np.linalg.solve(admittances, sources)
        power = (voltage[machines] * sources[machines].conj()).real
        driving = power if driving is None else driving
        speeds += step * (driving - power - 1.5 * inertia * speeds) / (2 * inertia) * yard.running
        rotors += step * 2 * np.pi * (60 * speeds + 0.02)
        voltages.append(voltage)
        currents.append(np.einsum("kij,kj->ki", blocks, voltage[ENDS]))
    return _filtered(np.array(voltages)), _filtered(np.array(currents))


def recorded(phasors, *, currents=False, metered=BUSES, seed=0):
    """The table of PMUs at the ``metered`` buses, with noise and the fixed errors of their transformers."""
    rng, fields, columns = np.random.default_rng(seed), [], []

    def report(name, values, noise, scale, quantity, unit):
        values = values + noise * (rng.standard_normal((len(values), 2)) @ [1, 1j])
        values = scale * values * np.exp(0.002 * complex(*rng.uniform(-1, 1, 2)))
        for part, column, its_unit in ("magnitude", np.abs(values), unit), ("angle", np.angle(values, deg=True), "deg"):
            metadata = {"unit": its_unit, "quantity": f"{quantity}_{part}"}
            fields.append(pa.field(f"{name}.{part}", pa.float64(), metadata=metadata))
            columns.append(column)

    for bus in metered:
        volts = _kv(bus) * 1e3 / np.sqrt(3)
        report(f"bus{bus}.V", phasors[0][:, bus - 1], 2e-5, volts, "voltage", "V")
        for number, (k, end) in enumerate(np.argwhere(bus - 1 == ENDS) if currents else (), start=1):
            report(f"bus{bus}.I{number}", phasors[1][:, k, end], 1e-4, 1e8 / (3 * volts), "current", "A")
    return timed(pa.table(columns, schema=pa.schema(fields)), RATE)


def write_model(path, out_of_service=()):
    """The grid as an operator's MATPOWER case: unsolved, and with reactances that are off by up to 5%."""
    errors = np.random.default_rng(1).uniform(0.95, 1.05, len(BRANCHES))
    kinds = dict.fromkeys(MACHINES, 2) | {1: 3}
    tables = {
        "bus": [
            [b, kinds.get(b, 1), 100 * LOADS.get(b, 0), 25 * LOADS.get(b, 0), 0, 0, 1, 1, 0, _kv(b), 1, 2, 0]
            for b in BUSES
        ],
        "gen": [[bus, 100 * power, 0, 999, -999, 1, 100, 1, 999, 0] for bus, power in MACHINES.items()],
        "branch": [
            [
                a,
                b,
                0.08 * x,
                x * errors[k],
                0.06 * (k >= TRANSFORMERS),
                0,
                0,
                0,
                k < TRANSFORMERS,
                0,
                k not in out_of_service,
                -360,
                360,
            ]
            for k, (a, b, x) in enumerate(BRANCHES)
        ],
    }
    text = "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        text += f"mpc.{name} = [\n" + "".join(" ".join(f"{value:g}" for value in row) + ";\n" for row in rows) + "];\n"
    path.write_text(text)
    return path


def _kv(bus):
    return 20 if bus in MACHINES else 110 if bus == 10 else 230


def _filtered(values):
    """A frame is the mean over the two cycles up to it."""
    return values.reshape(-1, STEPS, *values.shape[1:]).mean(axis=1)
