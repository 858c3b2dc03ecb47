"""A server process and a stock Flight client, for the benchmarks of the live path."""

import subprocess
import sys
import threading
from contextlib import contextmanager

from pyarrow import flight


@contextmanager
def serving(*flags):
    """A client and the server's process, which is killed afterwards."""
    command = [sys.executable, "-m", "topostream", "serve", "--port", "0", "--http-port", "0", *flags]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        url = next(line.split()[1] for line in process.stderr if line.startswith("Flight: "))
        errors = (line for line in process.stderr if "ERROR" in line)
        threading.Thread(target=sys.stderr.writelines, args=(errors,), daemon=True).start()
        with flight.connect(url) as client:
            yield client, process
    finally:
        process.kill()
        process.wait()


def put(client, name, batches):
    """Returns once the rows are acknowledged."""
    writer, _ = client.do_put(flight.FlightDescriptor.for_path(name), batches[0].schema)
    with writer:
        for batch in batches:
            writer.write_batch(batch)


def samples(client):
    return {info.descriptor.path[0].decode(): info.total_records for info in client.list_flights()}
