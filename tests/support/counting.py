"""A resolver that only counts and adds up the raw values that it is given."""

import numpy as np

from topostream import Node, Resolver, RunningSums, Topology


class Totals(RunningSums):
    def __init__(self, columns):
        self.columns, self.sums = columns, np.zeros(3)

    def update(self, rows):
        blank = np.isnan(rows).all(axis=1).sum()
        self.sums = self.sums + np.array([len(rows) - blank, blank, np.nansum(rows)])

    def interrupt(self):
        pass

    def detach(self):
        detached = Totals(self.columns)
        detached.sums, self.sums = self.sums, np.zeros(3)
        return detached

    def merge(self, other):
        self.sums = self.sums + other.sums

    def forget(self, factor):
        self.sums = self.sums * factor

    def state(self):
        return {"sums": self.sums}

    def restore(self, state):
        self.sums = state["sums"]


class Counting(Resolver):
    def start_sums(self, sites):
        return {"totals": Totals(tuple(channel.name for site in sites for channel in site.channels))}

    def needs_spectrum(self, sites):
        return False

    def resolve_sites(self, problem):
        nodes = (Node(s.id, label=s.label, channels=[c.name for c in s.channels]) for s in problem.sites)
        totals = dict(zip(("rows", "blank", "total"), problem.sums["totals"].sums.tolist(), strict=True))
        return Topology(tuple(nodes), method=totals | {"stretches": len(problem.stretches)})

    def resolve(self, problem):
        raise NotImplementedError
