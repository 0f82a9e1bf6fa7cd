"""IBFS text (`.bk`)."""

from ..model.energy import Energy
from .assembly import Assembly
from .records import RecordReader, Records


class IbfsReader(RecordReader):
    name = "IBFS text"
    node_form = "n ID SOURCE SINK"
    edge_form = "a U V FORWARD BACKWARD"
    problem_form = "p NODES PAIRS"
    unsupported = ". In IBFS text, arcs with one capacity and increments are not supported"
    assembly: Assembly | None = None

    def take_line(self, line: int, text: bytes) -> bool:
        words = text.lower().split()
        if words[0] == b"p":
            nodes, self.promised = self.problem_line(line, words, self.assembly is not None)
            self.assembly = Assembly(nodes, self.promised, 2)
        return words[0] == b"p"

    def missing(self) -> str | None:
        return None if self.assembly else self.problem_form

    def take_records(self, nodes: Records, edges: Records) -> None:
        assert self.assembly is not None
        edges.require_capacities()
        self.assembly.add_nodes(nodes._replace(costs=nodes.costs[::-1]))
        self.assembly.add_edges(edges)

    def energy(self) -> Energy:
        assert self.assembly is not None
        return self.assembly.energy()
