"""How `auto` takes turns among the methods that work from sites."""

from dataclasses import dataclass, field

from topostream import Node, SiteProblem, Topology
from topostream_plugins.resolvers.auto.site_methods import first_suggestion, united_sums


@dataclass
class Method:
    """Its sums are only its name. If it fits, it adds a node to the later methods' graph."""

    name: str
    takes_sites: bool = True
    fits: bool = True
    asked: list = field(default_factory=list)

    def start_sums(self, sites):
        return {"moments": self.name} if self.takes_sites else {}

    def suggest(self, problem, fallback):
        self.asked.append((problem.sums, list(problem.stretches)))
        later = fallback()
        return Topology((Node(self.name), *later.nodes)) if self.fits else None


def test_the_first_that_fits_answers_from_its_own_sums_and_the_spectrum_is_solved_once():
    methods = [Method("idle", takes_sites=False), Method("unfit", fits=False), Method("fit"), Method("last")]
    sums, solves = united_sums(methods, ()), []

    def from_spectrum():
        solves.append(1)
        return Topology((Node("spectrum"),))

    found = first_suggestion(methods, SiteProblem((), sums, stretches=[sums]), from_spectrum)
    assert ([node.id for node in found.nodes], found.method["chosen"]) == (["fit", "last", "spectrum"], "fit")
    assert (methods[0].asked, methods[2].asked) == ([], [({"moments": "fit"}, [{"moments": "fit"}])])
    assert len(solves) == 1
