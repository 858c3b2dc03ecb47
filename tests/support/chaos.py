"""A chaotic system that takes the same path on every machine."""

import numpy as np


def lorenz_96(start, interval, rows, settling):
    """The rows that follow ``settling`` others, by the classical Runge-Kutta method.

    SciPy's integrators round as the processor's BLAS does, and chaos turns that into another recording.
    """

    def slope(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 10

    x, step, path = start, interval / 2, []
    for _ in range(2 * (settling + rows)):
        a = slope(x)
        b = slope(x + step / 2 * a)
        c = slope(x + step / 2 * b)
        d = slope(x + step * c)
        path.append(x := x + step / 6 * (a + 2 * b + 2 * c + d))
    return np.array(path[1::2][settling:])
