from support.server import ServerProcess, wait_for
from support.switching import branch, closes, opens, recorded, simulated, write_model
from support.webhook import receiving


def test_a_line_without_pmus_reaches_the_webhook_once_across_a_crash_and_can_then_close(tmp_path):
    events = [(4.02, opens(branch(5, 7))), (7.02, closes(branch(5, 7)))]
    table = recorded(simulated(events, seconds=8), metered=(2, 4, 6, 8, 12))
    with receiving() as receiver:
        flags = ("--model", write_model(tmp_path / "grid.m"), "--state-dir", tmp_path / "state", "-o", receiver.url)
        server = ServerProcess(*flags, "--every", "1h", "--resolver", "real", env={"no_proxy": "127.0.0.1"})
        with server:
            server.put("grid", table.slice(0, 150), batch_rows=3)
            wait_for(lambda: receiver.taken)
            server.topology("grid")
            wait_for(lambda: not list(tmp_path.rglob("outbox/*")))  # Until it has the answer, it would send again.
        with server:
            server.put("grid", table.slice(100))
            wait_for(lambda: len(receiver.taken) >= 2)
            assert server.terminate() == 0
    assert [(change["kind"], change["source"], change["target"], change["sample"]) for change in receiver.taken] == [
        ("edge_removed", "bus5", "bus7", 120),
        ("edge_added", "bus5", "bus7", 210),
    ]
