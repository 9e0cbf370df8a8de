"""How much noise a level has in each step, which is what a bridge needs beside its ends."""

import numpy as np

from tasks.arrays import Array
from tasks.options.bridge import Bridge
from tasks.options.schedule import Steps
from tasks.options.terms import Terms
from tasks.options.underlyings import Underlying

_LEAST_VARIANCE = 1e-20  # keeps a step with no noise finite in single precision
_PROBE = 0.5  # a draw that is well clear of rounding, and of the tails in which a model may put its jumps


def bridge_of(underlying: Underlying, start: Array, states: Array, steps: slice, draws: Array | None) -> Bridge:
    """From start[rows, paths] through states[steps, rows, paths], whose levels are known."""
    terms = underlying.terms
    ends = np.concatenate([start[None, : terms.level_row + 1], states[:, : terms.level_row + 1]])
    levels = np.log(ends[:, -1]) if underlying.is_positive else ends[:, -1]
    variances = np.maximum(_variances(terms, underlying, ends, steps), _LEAST_VARIANCE).astype(states.dtype)
    return Bridge(levels[:-1], levels[1:], variances, underlying.is_positive, draws)


def _variances(terms: Terms, underlying: Underlying, ends: Array, steps: slice) -> Array:
    """[steps, paths or 1]: of the level's noise between jumps, given ends[1 + steps, rows, paths]."""
    model, lengths = terms.model, terms.schedule.lengths[steps, None]
    if single := model.jump_diffusion:
        if underlying.is_log_linear and underlying.weights[0] == 1 and not terms.dividends:
            return single.volatility**2 * lengths
        covariance = np.array([[single.volatility**2]])
    elif law := model.lognormal:
        covariance = law.covariance(terms.maturity)
    else:
        return _probed(terms, underlying, ends, steps)
    risky = np.exp(ends[:, : terms.assets]).transpose(1, 0, 2)
    escrow = np.append(terms.escrow_at(terms.schedule.timing(steps).starts[:1]), terms.escrow[steps])
    exposures = underlying.slopes(risky + escrow[:, None] if terms.dividends else risky) * risky
    exposures = exposures / ends[:, -1] if underlying.is_positive else exposures
    yearly = (np.tensordot(covariance.astype(exposures.dtype), exposures, 1) * exposures).sum(axis=0)
    return (yearly[:-1] + yearly[1:]) / 2 * lengths


def _probed(terms: Terms, underlying: Underlying, ends: Array, steps: slice) -> Array:
    """For any model: from how the level at the end of a step answers to each of its draws."""
    count, paths = terms.model.draws, ends.shape[2]
    variances, state = np.zeros((len(ends) - 1, paths)), np.empty((1, ends.shape[1], 2 * paths), ends.dtype)
    starts, lengths = terms.schedule.timing(steps)
    for step, before in enumerate(ends[:-1]):
        twice, timing = np.tile(before, 2), Steps(starts[step : step + 1], lengths[step : step + 1])
        for draw in range(count):
            draws = np.zeros((1, count, 2 * paths), ends.dtype)
            draws[0, draw, :paths], draws[0, draw, paths:] = _PROBE, -_PROBE
            terms.model.evolve(twice, draws, timing, state)
            underlying.fill_level(state, terms.escrow[steps][step : step + 1])
            up, down = np.split(np.log(state[0, -1]) if underlying.is_positive else state[0, -1], 2)
            variances[step] += ((up - down) / (2 * _PROBE)) ** 2
    return variances
