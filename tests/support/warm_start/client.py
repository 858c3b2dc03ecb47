"""Has the server fork a process, passes signals on to it, and ends as it does."""

import marshal
import os
import signal
import socket
import sys

address, *arguments = sys.argv[1:]
server = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
server.connect(address)
request = marshal.dumps((os.getpid(), arguments, os.getcwd(), dict(os.environ)))  # noqa: PTH109
socket.send_fds(server, [request], [0, 1, 2])
for passed_on in signal.SIGINT, signal.SIGTERM:
    signal.signal(passed_on, lambda number, _: server.send(bytes([number])))

code = int(server.recv(16))
if code < 0:
    if -code != signal.SIGKILL:
        signal.signal(-code, signal.SIG_DFL)
    signal.raise_signal(-code)
os._exit(code)
