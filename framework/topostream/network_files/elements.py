"""Tables of a program's elements, such as its buses and lines, whatever file they came in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from topostream.core.errors import InputError
from topostream.core.network import Bus
from topostream.network_files.building import bus_called
from topostream.network_files.cells import Row, number


@dataclass(frozen=True)
class Element:
    """One row, under its key. A cell that is missing or blank has the default that is asked for."""

    key: str
    cells: Mapping[str, object]

    def text(self, column: str) -> str:
        cell = self.cells.get(column)
        return "" if cell is None else bus_called(str(cell).strip()).id

    def value(self, column: str, default: float = 0.0) -> float:
        value = number(self.cells.get(column))
        return default if value is None else value

    def flag(self, column: str) -> bool:
        """True unless the cell says otherwise."""
        return self.text(column).casefold() not in ("false", "0")


Elements = Mapping[str, Sequence[Element]]
"""Each table's rows, by the table's name."""


def as_elements(rows: Sequence[Row]) -> list[Element]:
    """The rows under a header, keyed by their first cell."""
    return [Element(bus_called(cells[0]).id, dict(zip(rows[0][1], cells, strict=True))) for _, cells in rows[1:]]


def live(tables: Elements, name: str, flag: str) -> Iterator[Element]:
    """A table's elements that are in service."""
    return (element for element in tables.get(name, ()) if element.flag(flag))


def bus_of(buses: Mapping[str, Bus], element: Element, column: str, place: str) -> Bus:
    if element.text(column) not in buses:
        raise InputError(
            f"{place}: the {column} of the element {element.key} is {element.text(column)!r}, which is not among the "
            "model's buses; add the bus, or remove the element."
        )
    return buses[element.text(column)]


def with_power(bus: Bus, *, load: complex = 0j, generation: complex = 0j, shunt: complex = 0j) -> Bus:
    return replace(bus, load=bus.load + load, generation=bus.generation + generation, shunt=bus.shunt + shunt)
