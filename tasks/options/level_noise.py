"""What a bridge needs beside its ends: how much noise the level has in each step, and where it jumps."""

import functools
from dataclasses import replace

import numpy as np
import scipy

from tasks.arrays import Array
from tasks.options.bridge import Bridge
from tasks.options.schedule import INSTANT
from tasks.options.terms import Terms
from tasks.options.underlyings import Underlying

_LEAST_VARIANCE = 1e-20  # keeps a step with no noise finite in single precision
_PROBE = 0.5  # a draw that is well clear of rounding, and of the tails in which a model may put its jumps


def jump_draws(underlying: Underlying) -> int:
    """For each step, where its jumps are known: their time, their size, the level before them, and the bridge after."""
    law = underlying.terms.model.curved_jump_diffusion
    return 4 if law and law.jump_rate and _is_the_price(underlying) else 0


def _is_the_price(underlying: Underlying) -> bool:
    terms = underlying.terms
    return terms.contract.weights == (1,) and underlying.is_log_linear and not terms.dividends


def bridge_of(underlying: Underlying, start: Array, states: Array, steps: slice, draws: Array) -> Bridge:
    """From start[rows, paths] through states[steps, rows, paths], whose levels are known.

    A step's draws are the model's, then any `jump_draws`, and then the bridge's own if it has one.
    """
    terms, skews = underlying.terms, None
    ends = np.concatenate([start[None, : terms.level_row + 1], states[:, : terms.level_row + 1]])
    if terms.model.curved_jump_diffusion or terms.model.curved_lognormal:
        variances = _known(underlying, ends, steps)
    else:
        probed = [_probed(underlying, before, step) for step, before in enumerate(ends[:-1], steps.start)]
        variances, skews = np.array(probed).transpose(1, 0, 2)
    levels, variances = _levels(underlying, ends), np.maximum(variances, _LEAST_VARIANCE).astype(states.dtype)
    splits = jump_draws(underlying)
    own = draws[:, -1] if draws.shape[1] > terms.model.draws + splits else None
    bridge = Bridge(levels[:-1], levels[1:], variances, skews, underlying.is_positive, own)
    return _broken(terms, bridge, steps, draws) if splits else bridge


def _broken(terms: Terms, bridge: Bridge, steps: slice, draws: Array) -> Bridge:
    """In two parts, where a step has a jump. Several in one step count as one, which shorter steps put right."""
    law, (starts, lengths) = terms.model.curved_jump_diffusion, terms.schedule.timing(steps)
    assert law
    counts, variances = terms.model.jumps(draws, lengths), bridge.variances
    when, size, midway, later = draws[:, terms.model.draws : terms.model.draws + 4].transpose(1, 0, 2)
    drifts, move = law.diffusion(lengths, starts)[0][:, None].astype(draws.dtype), bridge.after - bridge.before
    share = counts * law.jump_volatility**2 / (variances + counts * law.jump_volatility**2)  # of the move's variance
    jump = counts * law.jump_mean
    jump += share * (move - drifts - jump) + np.sqrt(share * variances) * size
    time = np.where(counts > 0, scipy.special.ndtr(when), 1)
    parts = [np.maximum(part * variances, _LEAST_VARIANCE) for part in (time, 1 - time)]
    leaves = bridge.after - jump - (1 - time) * (move - jump) + np.sqrt(time * (1 - time) * variances) * midway
    rest = replace(bridge, before=leaves + jump, variances=parts[1], draws=None if bridge.draws is None else later)
    return replace(bridge, after=leaves, variances=parts[0], rest=rest)


def _levels(underlying: Underlying, states: Array) -> Array:
    """On the scale of a bridge."""
    levels = states[..., underlying.row, :]
    return np.log(levels) if underlying.is_positive else levels


@functools.lru_cache(maxsize=32)
def _deviations(terms: Terms) -> Array:
    """[assets, steps, 1]: of each log price between jumps."""
    starts, lengths = terms.schedule.timing()
    if terms.model.is_constant:
        spans = [terms.model]
    else:
        spans = [
            terms.model.between(start, start + max(length, INSTANT))
            for start, length in zip(starts, lengths, strict=True)
        ]
    volatilities = [
        [single.volatility] if (single := span.jump_diffusion) else np.sqrt(span.covariance(terms.maturity).diagonal())
        for span in spans
    ]
    return (np.array(volatilities).T * np.sqrt(lengths))[..., None]


def _known(underlying: Underlying, ends: Array, steps: slice) -> Array:
    """[steps, paths or 1]: the variances midway through each step, given ends[1 + steps, rows, paths]."""
    terms, law = underlying.terms, underlying.terms.model.curved_lognormal
    deviations = _deviations(terms)[:, steps].astype(ends.dtype)
    if _is_the_price(underlying):
        return deviations[0] ** 2
    risky = np.exp(ends[:, : terms.assets]).transpose(1, 0, 2)
    escrow = np.append(terms.escrow_at(terms.schedule.timing(steps).starts[:1]), terms.escrow[steps])
    exposures = underlying.slopes(risky + escrow[:, None] if terms.dividends else risky) * risky
    exposures = exposures / ends[:, -1] if underlying.is_positive else exposures
    moves = (exposures[:, :-1] + exposures[:, 1:]) / 2 * deviations
    return ((law.correlate(moves.transpose(1, 0, 2)) if law else moves.transpose(1, 0, 2)) ** 2).sum(axis=1)


def _probed(underlying: Underlying, before: Array, step: int) -> tuple[Array, Array]:
    """For any model, from how a step answers to its draws: the variance, and its logarithm's slope in the level."""
    terms, paths = underlying.terms, before.shape[1]
    timing, escrow = terms.schedule.timing(slice(step, step + 1)), terms.escrow[step : step + 1]

    def answer(start: Array, direction: Array) -> tuple[Array, Array]:
        """The level's slope in a direction[draws, paths] of the draws; and the states that it reaches each way."""
        states = np.empty((1, len(start), 2 * start.shape[1]), start.dtype)
        terms.model.evolve(np.tile(start, 2), _PROBE * np.hstack([direction, -direction])[None], timing, states)
        underlying.fill_level(states, escrow)
        up, down = np.split(_levels(underlying, states[0]), 2)
        return (up - down) / (2 * _PROBE), states[0]

    units = np.eye(terms.model.draws, dtype=before.dtype)[..., None]
    slopes = np.array([answer(before, np.repeat(unit, paths, axis=1))[0] for unit in units])
    variances = np.maximum((slopes**2).sum(axis=0), _LEAST_VARIANCE)
    steepest = slopes / np.sqrt(variances)
    next_slopes, _ = answer(answer(before, steepest)[1], np.tile(steepest, 2))
    above, below = np.split(np.log(np.maximum(next_slopes**2, _LEAST_VARIANCE)), 2)
    return variances, (above - below) / (2 * _PROBE * np.sqrt(variances))
