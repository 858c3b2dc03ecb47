"""Default `learn` against tigramite's PCMCI+ on a network with hidden hubs: the ratio of their times, and F1.

Both get the same table in memory and one core. PCMCI+ runs twice: searching three lags at its default `pc_alpha`, as
someone who does not know the network would run it, and told that there is one lag, with a stricter `pc_alpha`.
"""

import argparse
import time
from functools import partial

from graph_peers import pcmci_plus
from scoring import f1_between_channels, f1_of_all_edges
from threadpoolctl import threadpool_limits

import topostream
from topostream import simulate

METHODS = {
    "topostream, defaults": topostream.learn,
    "PCMCI+, 3 lags, pc_alpha 0.01": partial(pcmci_plus, lags=3, alpha=0.01),
    "PCMCI+, told 1 lag, pc_alpha 0.001": partial(pcmci_plus, lags=1, alpha=0.001),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"channels": 30, "hidden": 3, "samples": 5000, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    simulation = simulate.autoregressive(options.channels, hidden=options.hidden, seed=options.seed)
    table, truth = simulation.table(options.samples), simulation.truth()
    # Loads what the first call would otherwise import while it is timed; the peer is already loaded.
    topostream.learn(simulate.autoregressive(4).table(500))

    print(f"{options.channels} channels, {options.hidden} hidden hubs, {options.samples:,} samples\n")
    print("| method | seconds | times ours | F1 | F1 between channels | hidden nodes |\n|---|--:|--:|--:|--:|--:|")
    seconds = []
    for name, method in METHODS.items():
        with threadpool_limits(1):
            started = time.perf_counter()
            found = method(table)
            seconds.append(time.perf_counter() - started)
        print(
            f"| {name} | {seconds[-1]:.2f} | {seconds[-1] / seconds[0]:.1f} | {f1_of_all_edges(found, truth):.2f} "
            f"| {f1_between_channels(found, truth):.2f} | {len(found.hidden)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
