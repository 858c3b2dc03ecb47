"""Imports the libraries, and then forks a process for each client until its standard input ends."""

import atexit
import gc
import marshal
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import types
from contextlib import suppress
from importlib import import_module
from pathlib import Path

LIBRARIES = """
    jinja2 matplotlib.backends.backend_agg matplotlib.figure networkx pandas pyarrow.csv pyarrow.dataset pyarrow.parquet
    rich.live rich.progress scipy.cluster.hierarchy scipy.ndimage scipy.optimize scipy.sparse.csgraph typer uvicorn
"""
LEFT_OUT = ("topostream.__main__", "topostream.archive", "topostream_plugins.decomposers.program")


def preload():
    gc.disable()
    for name in LIBRARIES.split():
        import_module(name)
    for package in map(import_module, ["topostream", "topostream_plugins"]):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.startswith(LEFT_OUT):
                import_module(module.name)
    gc.freeze()  # A collection would make each fork copy all that was imported.
    gc.enable()


def kill(pid):
    """Ends a process and whatever it has started."""
    os.kill(pid, signal.SIGKILL)
    with suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)


def serve(listener, folder):
    """Returns in each forked process, with its request and standard streams."""
    # A process is known by a descriptor that is readable once it has ended.
    clients, pids, abandoned = {}, {}, set()
    while True:
        waiting = {client: process for process, client in clients.items() if process not in abandoned}
        (ready, *_), _, _ = select.select([*clients, *waiting, listener, sys.stdin], [], [])
        if ready is sys.stdin:
            for pid in pids.values():
                kill(pid)
            os._exit(0)
        elif ready is listener:
            client, _ = listener.accept()
            message, streams, _, _ = socket.recv_fds(client, 2**18, 3)
            if not message:
                continue
            client_pid, *request = marshal.loads(message)
            if not (pid := os.fork()):
                os.setpgid(0, 0)
                (folder / f"{client_pid}.pid").write_text(str(os.getpid()))
                for inherited in listener, client, *clients.values():
                    inherited.close()
                return *request, streams
            for stream in streams:
                os.close(stream)
            process = os.pidfd_open(pid)
            clients[process], pids[process] = client, pid
        elif ready in waiting:
            if number := ready.recv(1):
                os.kill(pids[waiting[ready]], ord(number))
            else:
                abandoned.add(waiting[ready])
                kill(pids[waiting[ready]])
        else:
            kill(pids[ready])
            _, status = os.waitpid(pids.pop(ready), 0)
            with clients.pop(ready) as client, suppress(ConnectionError):
                client.send(b"%d" % os.waitstatus_to_exitcode(status))
            abandoned.discard(ready)
            os.close(ready)


def search_path():
    return [str(Path(entry).absolute()) for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]


def adopt(folder, environment, streams):
    """Takes on the client's surroundings."""
    installed = sys.path[len(set(search_path())) :]
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:] = search_path() + installed
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number, name in enumerate(["stdin", "stdout", "stderr"]):
        os.dup2(streams[number], number)
        os.close(streams[number])
        by_line = name == "stderr" or os.isatty(number)
        mode, errors = "w" if number else "r", getattr(sys, name).errors
        stream = open(number, mode, 1 if by_line else -1, errors=errors, closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def run(arguments):
    """Does what ``python`` does with them."""
    match arguments:
        case ["-m", module, *rest]:
            sys.argv, sys.path[:0] = ["-m", *rest], [str(Path.cwd())]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case ["-c", program, *rest]:
            sys.argv, sys.path[:0] = ["-c", *rest], [""]
            sys.modules["__main__"] = main = types.ModuleType("__main__")
            exec(program, vars(main))
        case ["-", *rest]:
            run(["-c", sys.stdin.read(), *rest])
        case [script, *_]:
            sys.argv, sys.path[:0] = arguments, [str(Path(script).parent)]
            runpy.run_path(script, run_name="__main__")


def leave():
    """Ends the process after every other exit handler. To take all the modules apart would triple a command's cost."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


if __name__ == "__main__":
    code = 1
    atexit.register(leave)
    preload()
    arguments, *surroundings = serve(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))
    adopt(*surroundings)
    try:
        run(arguments)
        code = 0
    except SystemExit as ending:
        code = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        raise
