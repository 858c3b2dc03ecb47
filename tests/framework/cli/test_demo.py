import re
import signal
import subprocess
import sys
from urllib.request import urlopen


def test_the_demo_recovers_both_hidden_nodes(cli):
    done = cli("demo")
    assert done.returncode == 0, done.stderr
    assert re.search(r"10,000 +2 +19 +0 +0 +1\.00", done.stdout)
    assert re.search(r"x17 -> x9 +hidden-\d -> x9", done.stdout)
    assert done.stdout.count("was found, as hidden-") == 2


def test_the_served_demo_reports_the_line_that_it_announced():
    hurried = "from topostream.cli import demo, main; demo.SPEED, demo.TRIP_SECONDS = 30, 4; main()"
    command = [sys.executable, "-c", hurried, "demo", "--serve", "--port", "0", "--http-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:

        def wait_for(pattern):
            return next(match for line in server.stderr if (match := re.search(pattern, line)))

        try:
            announced = wait_for(r"The line (\w+)-(\w+) opens")
            with urlopen(wait_for(r"http://\S+")[0]) as page:
                assert b"<html" in page.read()
            kind, *ends = wait_for(r"(edge_\w+) '(\w+)[\w.]*' -- '(\w+)[\w.]*'").groups()
            assert (kind, set(ends)) == ("edge_removed", set(announced.groups()))
        finally:
            server.send_signal(signal.SIGINT)
        assert server.wait(60) == 0
