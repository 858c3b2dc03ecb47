"""Python processes that start with their libraries already imported.

Importing takes a new process two seconds, and the tests start a great many. So ``server.py`` imports once, and forks a
process for each ``client.py`` that asks. It is a real one, with the client's arguments, folder, environment and
standard streams, and it gets the client's signals. It cannot show a missing or circular import, or a fault while Python
shuts down, so some tests start ``sys.executable`` instead.
"""

import atexit
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
INSTALLED = Path(sysconfig.get_path("scripts"))
IS_POSSIBLE = sys.platform == "linux"
"""Elsewhere it is not safe to fork after importing NumPy, and processes start as usual."""


@cache
def scripts():
    """A folder with a ``python`` and a ``topostream`` that start warm."""
    if not IS_POSSIBLE:
        return INSTALLED
    folder = Path(tempfile.mkdtemp(prefix="warm-start-"))
    atexit.register(shutil.rmtree, folder)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address := str(folder / "socket"))
        listener.listen()
        command = [sys.executable, "-P", HERE / "server.py", str(listener.fileno()), folder]
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    atexit.register(server.communicate)
    client = [sys.executable, "-I", "-S", str(HERE / "client.py"), address]
    for name, command in {"python": client, "topostream": [*client, str(INSTALLED / "topostream")]}.items():
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (folder / name).chmod(0o755)
    return folder


def python():
    """Stands in for ``sys.executable``, before ``-m MODULE``, ``-c CODE``, ``-`` or a script."""
    return str(scripts() / "python")


def pid_of(client):
    """The id of the process that does a client's work, once it has begun."""
    return int((scripts() / f"{client.pid}.pid").read_text()) if IS_POSSIBLE else client.pid
