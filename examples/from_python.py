"""A study from a script, with a function that is defined right here: python examples/from_python.py"""

import numpy as np

import stopline


def newsvendor(x: np.ndarray, rng: np.random.Generator, replications: int, price: float = 5.0) -> np.ndarray:
    demand = rng.gamma(4, 25, replications)
    return price * np.minimum(demand, x[0]) - 3 * x[0]


run = stopline.run(
    {
        "name": "newsvendor",
        "macroreplications": 5,
        "problem": {"kind": "python", "function": newsvendor, "bounds": [[0, 300]], "sense": "maximize"},
        "methods": [{"kind": "cross-entropy"}, {"kind": "spsa"}],
    },
    engine="inline",
)
print(stopline.compare(run)[["method", "estimate", "std_error", "verdict"]])
