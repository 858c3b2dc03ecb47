"""Shows a comparison in a terminal."""

from collections.abc import Callable, Iterator, Mapping

from topostream.cli.terminal import console
from topostream.core.comparison import Comparison
from topostream.core.wording import counted, listed, printable

StyledLines = Iterator[tuple[str, str]]


def show_differences(
    comparison: Comparison, *, model: str = "the model", labels: Mapping[str, str] | None = None
) -> None:
    """Print the edges, reactances and meters that differ, with the nodes under their ``labels``."""
    out = console()

    def name(node: str) -> str:
        return (labels or {}).get(node) or node

    out.print()
    for text, style in (*_edges(comparison, model, name), *_reactances(comparison, name), *_meters(comparison, name)):
        out.print(printable(text).encode(out.encoding, "backslashreplace").decode(out.encoding), style=style)


def _edges(comparison: Comparison, model: str, name: Callable[[str], str]) -> StyledLines:
    if not comparison.edges_checked:
        return
    agreed, missing, unexpected = comparison.agreed, comparison.missing, comparison.unexpected
    tally = f"{counted(len(agreed), 'edge')} in common, {len(missing)} missing, {len(unexpected)} unexpected"
    score = f" (F1 {comparison.f1:.2f})" if agreed or missing or unexpected or not comparison.unchecked else ""
    yield f"Against {model}: {tally}{score}", "bold"
    for source, target in missing:
        yield f"  missing     {name(source)} - {name(target)}", "red"
    indirect = set(comparison.indirect)
    for source, target in unexpected:
        remark = "  (joined through an unmeasured node)" if (source, target) in indirect else ""
        yield f"  unexpected  {name(source)} - {name(target)}{remark}", "yellow"
    for hidden, bus in comparison.matched.items():
        yield f"  {hidden} stands for {bus}", ""
    if comparison.unmatched:
        yield f"  Unmeasured, and not found: {listed(comparison.unmatched)}", ""
    if comparison.unchecked:
        yield f"  Not checked, for want of sensors: {counted(len(comparison.unchecked), 'line')} of the model", ""
    if comparison.unmodelled:
        yield f"  Not in the model: {listed(map(name, comparison.unmodelled))}", "yellow"


def _reactances(comparison: Comparison, name: Callable[[str], str]) -> StyledLines:
    if checked := comparison.reactances_checked:
        yield f"Reactances: {len(comparison.reactances)} of {checked:,} differ from the model's", "bold"
    for line in comparison.reactances:
        error = f" +/- {line.error:.2g}" if line.error else ""
        circuits = f" ({line.circuits} circuits in parallel)" if line.circuits > 1 else ""
        values = f"measured {line.measured:.4g}{error} ohm, model {line.model:.4g} ohm{circuits}"
        yield f"  {name(line.source)} - {name(line.target)}  {values}", "yellow"


def _meters(comparison: Comparison, name: Callable[[str], str]) -> StyledLines:
    if checked := comparison.meters_checked:
        yield f"Meters: {len(comparison.meters)} of {checked:,} disagree with the records", "bold"
    elif not comparison.edges_checked:
        yield "Meters: none could be checked, for the result has no phases or transformers to compare", "bold"
    for meter in comparison.meters:
        shown = meter.found or "one that is not on record"
        yield f"  {name(meter.node)}  {meter.what} {meter.recorded} on record; the data show {shown}", "yellow"
    if comparison.unmodelled and not comparison.edges_checked:
        yield f"  Not on record: {listed(map(name, comparison.unmodelled))}", ""
