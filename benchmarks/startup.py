"""`topostream --help` against a bare `import numpy`, in alternating fresh processes."""

import subprocess
import sys
import time
from statistics import median

COMMANDS = {"import numpy": ["-c", "import numpy"], "topostream --help": ["-m", "topostream", "--help"]}
RUNS = 21


def seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    runs = [[seconds(arguments) for arguments in COMMANDS.values()] for _ in range(RUNS)]
    bare, ours = map(median, zip(*runs, strict=True))
    print(f"import numpy {1000 * bare:.0f} ms, topostream --help {1000 * ours:.0f} ms: {ours / bare:.2f} times")


if __name__ == "__main__":
    main()
