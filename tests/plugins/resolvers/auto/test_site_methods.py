"""How `auto` takes turns among the methods that work from sites."""

from dataclasses import dataclass, field

from topostream import Engine, Node, SiteProblem, Topology, simulate
from topostream_plugins.resolvers.auto import Auto
from topostream_plugins.resolvers.auto.site_methods import first_suggestion, united_sums


@dataclass
class Method:
    """Its sums are only its name. If it fits, it adds a node to the later methods' graph."""

    name: str
    takes_sites: bool = True
    fits: bool = True
    alone: bool = False
    asked: list = field(default_factory=list)

    def start_sums(self, sites):
        return {"moments": self.name} if self.takes_sites else {}

    def needs_spectrum(self, sites):
        return not self.alone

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


def test_no_sums_are_kept_for_methods_after_one_that_answers_alone():
    methods = [
        Method("idle", takes_sites=False, alone=True),
        Method("fit"),
        Method("alone", alone=True),
        Method("last"),
    ]
    assert list(united_sums(methods, ())) == ["fit.moments", "alone.moments"]


def test_fully_measured_currents_are_all_that_auto_sums():
    engine = Engine()
    engine.update(simulate.phasors(8).table(100).to_batches()[0])
    assert list(Auto().start_sums(engine.snapshot().sites)) == ["phasor.blocks"]
