"""Shows a comparison in a terminal."""

from topostream.cli.terminal import console
from topostream.core.comparison import Comparison
from topostream.core.wording import counted, printable


def show_differences(comparison: Comparison, *, model: str = "the model") -> None:
    """Print the tally, each edge that differs, and what became of the unmeasured nodes."""
    out = console()

    def say(text: str, style: str = "") -> None:
        out.print(printable(text).encode(out.encoding, "backslashreplace").decode(out.encoding), style=style)

    agreed, missing, unexpected = comparison.agreed, comparison.missing, comparison.unexpected
    tally = f"{counted(len(agreed), 'edge')} in common, {len(missing)} missing, {len(unexpected)} unexpected"
    out.print()
    say(f"Against {model}: {tally} (F1 {comparison.f1:.2f})", "bold")
    for source, target in missing:
        say(f"  missing     {source} - {target}", "red")
    for source, target in unexpected:
        remark = "  (joined through an unmeasured node)" if (source, target) in comparison.indirect else ""
        say(f"  unexpected  {source} - {target}{remark}", "yellow")
    for hidden, name in comparison.matched.items():
        say(f"  {hidden} stands for {name}")
    if comparison.unmatched:
        say(f"  Unmeasured, and not found: {', '.join(comparison.unmatched)}")
