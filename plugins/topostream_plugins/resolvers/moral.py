"""The ``complex`` resolver: the split of the whole inverse PSD."""

from topostream import Problem, Resolver, Topology, hookimpl


class Moral(Resolver):
    """The moral graph, in which nodes that share a child are linked too, and each hidden node's Markov blanket."""

    name = "complex"
    takes_one_frequency = True

    def resolve(self, problem: Problem) -> Topology:
        from topostream.theory import reconstruct

        return reconstruct(problem, "complex")


@hookimpl
def topostream_resolvers() -> list[type[Resolver]]:
    return [Moral]
