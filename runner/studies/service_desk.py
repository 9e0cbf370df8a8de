"""A desk with one server. How fast should it work, and how long a wait should it accept?"""

import numpy as np


def simulate(x: np.ndarray, rng: np.random.Generator, replications: int, arrival_rate: float = 1.0) -> np.ndarray:
    """The cost for each customer, on each of `replications` days of 200 customers."""
    speed, longest_wait = x
    gaps = rng.exponential(1 / arrival_rate, (200, replications))
    work = rng.exponential(1.0, (200, replications))
    backlog, cost = np.zeros(replications), np.zeros(replications)
    for gap, job in zip(gaps, work, strict=True):
        backlog = np.maximum(backlog - gap, 0)
        admitted = backlog <= longest_wait
        cost += np.where(admitted, backlog + job / speed, 4.0)  # time in the system, or a lost customer
        backlog += admitted * job / speed
    return cost / 200 + speed / arrival_rate  # speed is paid for by the hour
