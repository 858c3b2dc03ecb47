"""The phasors that a watch reads, and the nodes that they belong to."""

import numpy as np

from topostream import ComplexArray, PhasorReader, RealArray, Site, State, Topology


class Sensors:
    """A stream's voltage phasors followed by its current phasors, and what the published graph says of them."""

    def __init__(self, sites: tuple[Site, ...]) -> None:
        sites = tuple(site for site in sites if site.voltages)
        self.voltages = [voltage for site in sites for voltage in site.voltages]
        place = {voltage.id: k for k, voltage in enumerate(self.voltages)}
        terminals = [(site, current) for site in sites for current in site.currents if current.magnitudes]
        self.currents = [current for _, current in terminals]
        self.voltage_of = np.array(
            [place.get(current.voltage or "", place[site.voltages[0].id]) for site, current in terminals], np.intp
        )
        """For each current, the voltage at its terminal."""
        self.main_voltage = {site.id: place[site.voltages[0].id] for site in sites}
        self.has_magnitude = np.array([bool(voltage.magnitudes) for voltage in self.voltages], bool)
        self.sites = [site.id for site in sites for _ in site.voltages]
        """For each voltage, its site's id."""
        self.nodes = list(self.sites)
        """For each voltage, its node's id. A resolver may split a station into buses, or join copies."""
        self.leads_to: dict[str, tuple[str, str | None, bool]] = {}
        """By current, where the graph says that it leads, the far node, and whether it is connected in reverse."""
        self._labels = {site.id: site.label for site in sites}
        self._reader = PhasorReader([*self.voltages, *self.currents])
        self.columns = self._reader.columns

    def read(self, rows: RealArray) -> ComplexArray:
        """The phasors of raw rows. A voltage of exactly zero is a PMU's filler, so its currents are missing too."""
        with np.errstate(over="ignore", invalid="ignore"):
            phasors, n = self._reader.read(rows), len(self.voltages)
        if (filler := phasors[:, :n] == 0).any():
            phasors[np.hstack([filler, filler[:, self.voltage_of]])] = np.nan
        return phasors

    def label(self, node: str) -> str:
        """A node's name for people."""
        return self._labels.get(node, node)

    def follow(self, topology: Topology) -> None:
        """Take the nodes and terminals of a published graph. A terminal that it no longer places stays as it was."""
        owner = {name: node.id for node in topology.nodes for name in (*node.channels, node.id)}
        self.nodes = [owner.get(voltage.id, site) for voltage, site in zip(self.voltages, self.sites, strict=True)]
        self._labels |= {node.id: node.label for node in topology.nodes if node.label}
        current_of = {channel.name: current.id for current in self.currents for channel in current.channels}
        for terminal in topology.terminals:
            if terminal.leads_to != "unknown" and terminal.channel in current_of:
                self.leads_to[current_of[terminal.channel]] = (terminal.leads_to, terminal.far_node, terminal.reversed)

    def state(self) -> State:
        return {"nodes": list(self.nodes), "leads_to": dict(self.leads_to)}

    def restore(self, state: State) -> None:
        self.nodes = list(state["nodes"])
        self.leads_to = {name: (kind, far, flipped) for name, (kind, far, flipped) in state["leads_to"].items()}
