from dataclasses import replace

from support.topologies import GRID
from topostream import Change, Event
from topostream.cli.live_view import LiveView

CANDIDATES = (("Ash.va", "Elm.va"), ("Ash.va", "bus7"))
TRIP = Change("edge_removed", "Ash.va", "Elm.va", CANDIDATES, sample=601, evidence="The angles jumped.")


def played(capsys, *updates):
    with LiveView(None, 30, as_json=False) as view:
        for update in updates:
            view.show(replace(GRID, **update))
    view.conclude(GRID)
    return capsys.readouterr().out.splitlines()


def test_a_change_has_its_own_time_its_candidates_and_its_evidence(capsys):
    lines = played(capsys, {"changes": (TRIP,)})
    said = "It could also be Ash -- bus7. The angles jumped."
    assert lines[:2] == [f"0:00:20.033  row 601  edge_removed  Ash -- Elm  {said}", "1 change confirmed."]


def test_a_withdrawn_change_and_an_event_are_not_counted_as_changes(capsys):
    back = Change("edge_added", "Ash.va", "Elm.va", sample=601, withdraws=True)
    step = Event("power_step", "Oak.va", 30, "2026-01-01T00:00:01+00:00", "Its \x1b[2J angle moved.")
    lines = played(capsys, {"changes": (TRIP,), "events": (step, Event("change_confirmed"))}, {"changes": (back,)})
    assert lines[1].endswith("edge_added  Ash -- Elm  This withdraws an earlier change.")
    assert lines[2:6] == [
        "0 changes confirmed, and 1 withdrawn.",
        "",
        "1 event that changed no edge:",
        "2026-01-01T00:00:01+00:00  row 30  power_step  Oak  Its \\x1b[2J angle moved.",
    ]
