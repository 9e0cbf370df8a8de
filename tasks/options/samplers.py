"""What a worker computes on a block of an option's paths."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options.controls import Control, Family, family_gains
from tasks.options.option import Option
from tasks.options.policies import Policy, stopping_dates
from tasks.sampling import Block

PLAIN, CONTROLLED, UPPER, GAP = range(4)
"""The rows of `PolicyValue`."""


@dataclass(frozen=True, eq=False)
class PolicyValue:
    """The reward, plain and controlled; on request the dual bound, and its excess over the second."""

    option: Option
    policy: Policy
    control: Control | None
    upper_bound: bool = False

    def __call__(self, block: Block) -> Array:
        walk = self.option.walk(block)
        stops = stopping_dates(self.policy, walk)
        rewards = walk.rewards(stops)
        if not self.upper_bound:
            noise = self.control.at(walk, stops, block.substream) if self.control else 0.0
            return np.stack([rewards, rewards - noise])
        excess = walk.payoffs * self.option.discounts[:, None]
        if self.control:
            every_date = np.repeat(np.arange(self.option.dates)[:, None], walk.paths, axis=1)
            excess -= self.control.at(walk, every_date, block.substream)
        lower = excess[stops, np.arange(walk.paths)]
        # No best policy stops out of the money, unless the payoff can be negative later on.
        if not self.option.contract.payoff:
            np.putmask(excess[:-1], walk.payoffs[:-1] <= 0, -np.inf)
        upper = excess.max(axis=0)
        return np.stack([rewards, lower, upper, upper - lower])


def rewards_and_gains(option: Option, policy: Policy, family: Family, block: Block) -> Array:
    """[1 + martingales, paths]: the data from which a family's mixture is fitted."""
    walk = option.walk(block)
    stops = stopping_dates(policy, walk)
    return np.vstack([walk.rewards(stops), family_gains(family, walk, stops)])
