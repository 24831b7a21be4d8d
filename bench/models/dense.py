#!/usr/bin/env python3
"""Exports two stacks of the same dense layer, to show how cost grows with the weights.

dense.py export NAME OUT   NAME is dense-1m, or dense-10m with ten times the layers
dense.py compare OUT FILE  FILE is what `artemis run --json` prints for test.json
"""

from pathlib import Path

import numpy as np
from folder import main, save
from layers import Layers

SEED = 2024
WIDTH = 500
DEPTHS = {"dense-1m": 4, "dense-10m": 40}


def export(name: str, out: Path) -> None:
    weights, samples = np.random.default_rng(SEED).spawn(2)
    net = Layers(weights)
    x = net.input("x", 1, WIDTH)
    for _ in range(DEPTHS[name]):
        # A small step from the identity, so that depth magnifies no rounding error.
        x = net.node("Relu", net.node("Add", net.dense(x, WIDTH, WIDTH, gain=0.02), x))
    calibration, test = (samples.standard_normal((count, WIDTH)).round(3) for count in (16, 4))
    save(out, net.finish(name, "y", 1, WIDTH), {"x": calibration}, {"x": test})
    print(f"{name}: {DEPTHS[name] * (WIDTH + 1) * WIDTH:,} parameters")


if __name__ == "__main__":
    main(__doc__, export, list(DEPTHS))
