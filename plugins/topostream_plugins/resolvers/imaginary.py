"""The ``imaginary`` resolver: the paper's Algorithms 1 to 3."""

from topostream import Problem, Resolver, Topology, hookimpl


class Imaginary(Resolver):
    """The paper's exact topology, hidden nodes included, for delayed coupling. Blind to symmetric coupling."""

    name = "imaginary"
    preference = 1
    takes_one_frequency = True

    def resolve(self, problem: Problem) -> Topology:
        from topostream.theory import reconstruct

        return reconstruct(problem, "imaginary")


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Imaginary]
