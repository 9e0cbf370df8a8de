"""Fitting the `mars` and `ridge` controls to a policy's value, backward along one sample of paths.

Ehrlichman and Henderson fit each date to the paths' raw payoffs. Here the steps fitted so far are taken
off the payoffs first, which keeps their mean and removes most of their noise.
"""

import functools

import numpy as np

from runner.trial.context import Context
from tasks import sampling
from tasks.arrays import Array, power_of_two
from tasks.options.option import Option
from tasks.options.policies import Policy
from tasks.options.ridges import RidgeControl, Ridges
from tasks.options.samplers import decided_paths
from tasks.regression.mars import Hinges
from tasks.regression.network import Network
from tasks.streams import Stream

_DIRECTIONS = 6  # of many assets, a ridge sees this many combinations


def fit(option: Option, policy: Policy, additive: bool, stream: Stream, context: Context) -> RidgeControl:
    rows = option.underlying.normal_rows()
    paths = power_of_two(2**25 / (option.dates * len(rows)), 1024, 16384)
    blocks = sampling.blocks(stream, "sobol", paths, option.block_size)
    parts = context.map(functools.partial(decided_paths, option, policy, rows), blocks, isolated=option.runs_user_code)
    normals, rewards, stopped, alive = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    view, generator = _view(option), stream.at("directions").generator()
    functions, values, network = [], rewards[-1], None
    for date in reversed(range(option.dates)):
        values = np.where(stopped[date], rewards[date], values)
        used = np.flatnonzero(alive[date]) if alive[date].sum() >= 64 else slice(None)
        inputs, responses = normals[date + 1][:, used], values[used]
        if additive:
            hinges = Hinges.fit(inputs, responses)
            function = Ridges.at(option, date, hinges.weights, hinges.heights, np.zeros(len(rows)), squared=False)
        else:
            network = Network.fit(
                view @ inputs, responses, 12 + 4 * len(view), 8 if network else 20, generator, network
            )
            weights, linear = network.on_features(network.weights), network.on_features(network.linear)
            weights = np.column_stack([weights[:, :-1] @ view, weights[:, -1]])
            function = Ridges.at(option, date, weights, network.heights, linear[:-1] @ view, squared=True)
        values = values - alive[date] * function.step(option, date, normals[date], normals[date + 1])
        functions.append(function)
    return RidgeControl(tuple(functions[::-1]))


def _view(option: Option) -> Array:
    """[combinations, normal rows]: all the rows, or the underlying's own direction and the main components."""
    size = len(option.underlying.normal_rows())
    if (direction := option.underlying.sole_direction()) is not None:
        return direction[None]
    if size <= 2 * _DIRECTIONS:
        return np.eye(size)
    components = np.linalg.eigh(option.model.covariance(option.maturity))[1][:, 1 - _DIRECTIONS :].T
    return np.vstack([np.array(option.contract.weights) * option.risky_spots, components])
