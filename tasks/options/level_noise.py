"""What a bridge needs beside its ends: how much noise the level has in each step, and where it jumps."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import scipy

from tasks.arrays import Array
from tasks.options.bridge import Bridge
from tasks.options.schedule import INSTANT
from tasks.options.terms import Terms
from tasks.options.underlyings import Underlying

JUMP_DRAWS = 4
"""That place one jump: its time, its size, the level before it, and the bridge after it."""
_NEVER = 1e-8  # a share of the jumps that is too small to show in a simulation
_MOST_SKEW = 1.0  # by which a variance's logarithm may move in half a step; a slope says nothing of more
_LEAST_VARIANCE = 1e-20  # keeps a step with no noise finite in single precision
_PROBE = 0.5  # a draw that is well clear of rounding, and of the tails in which a model may put its jumps


def jump_rate(underlying: Underlying) -> float:
    """Of the level, where its jumps are known."""
    law = underlying.terms.model.curved_jump_diffusion
    return law.jump_rate if law and _is_the_price(underlying) else 0.0


def most_jumps(expected: float) -> int:
    """That ever come, in a step that has so many on average."""
    return next(count for count in itertools.count(1) if scipy.special.pdtrc(count, expected) < _NEVER * expected)


def _is_the_price(underlying: Underlying) -> bool:
    terms = underlying.terms
    return terms.contract.weights == (1,) and underlying.is_log_linear and not terms.dividends


def bridge_of(
    underlying: Underlying, start: Array, states: Array, steps: slice, draws: Array, unused: Array | None = None
) -> Bridge:
    """From start[rows, paths] through states[steps, rows, paths], whose levels are known.

    A step's draws are the model's, then JUMP_DRAWS for each jump that is placed, and then the bridge's own if it has
    one. `unused` is like the model's draws, and tells by how much each step's first half outdoes its second.
    """
    terms, skews = underlying.terms, None
    ends = np.concatenate([start[None, : terms.level_row + 1], states[:, : terms.level_row + 1]])
    levels = _levels(underlying, ends)
    if terms.model.curved_jump_diffusion or terms.model.curved_lognormal:
        variances, skews = _known(underlying, ends, steps)
    elif _is_the_price(underlying) and (told := terms.model.noise_between(ends, terms.schedule.lengths[steps])):
        variances, skews = told[0], told[1] / np.maximum(told[0], _LEAST_VARIANCE)
    else:
        probed = [_probed(underlying, before, step) for step, before in enumerate(ends[:-1], steps.start)]
        variances, skews = np.array(probed).transpose(1, 0, 2)
        variances = variances * np.exp(np.clip(skews * np.diff(levels, axis=0) / 2, -_MOST_SKEW, _MOST_SKEW))
    variances = np.maximum(variances, _LEAST_VARIANCE).astype(states.dtype)
    jumps, has_own = divmod(draws.shape[1] - terms.model.draws, JUMP_DRAWS)
    bridge = Bridge(
        levels[:-1], levels[1:], variances, skews, underlying.is_positive, draws[:, -1] if has_own else None
    )
    if jumps:
        return _broken(terms, bridge, steps, draws, jumps)
    if unused is None or has_own:
        return bridge
    directions = [_steepest(underlying, before, step)[1] for step, before in enumerate(ends[:-1], steps.start)]
    return replace(bridge, swings=np.einsum("sdp,sdp->sp", np.array(directions), unused))


def _broken(terms: Terms, bridge: Bridge, steps: slice, draws: Array, most: int) -> Bridge:
    """In parts, from jump to jump. The last of the `most` that are placed stands for any more in its step."""
    law, (starts, lengths) = terms.model.curved_jump_diffusion, terms.schedule.timing(steps)
    assert law
    drifts = law.diffusion(lengths, starts)[0].astype(draws.dtype)

    def from_jump(index: int, bridge: Bridge, left: Array, places: tuple[Array, ...], spans: Array) -> Bridge:
        """Each entry of the bridge has a place (step, path), and spans a share of that step with some jumps left."""
        if not left.any():
            return bridge
        hit, first = np.nonzero(left), terms.model.draws + JUMP_DRAWS * index
        step, path = (each[hit] for each in places)
        when, size, midway, later = (draws[step, first + each, path] for each in range(JUMP_DRAWS))
        afters, variances = bridge.after.copy(), np.broadcast_to(bridge.variances, left.shape).copy()
        left, spans, before, after, variance = (each[hit] for each in (left, spans, bridge.before, afters, variances))
        counts, drift = left if index == most - 1 else np.ones_like(left), spans * drifts[step]
        late = scipy.special.ndtr(-when) ** (1 / (left - counts + 1))  # the share of the span after the first jump
        early, others = (1 - late) * variance, late * variance + (left - counts) * law.jump_volatility**2
        surprise = after - before - drift - left * law.jump_mean
        jump = _part(surprise, counts * law.jump_volatility**2, early + others, size)
        afters[hit] = leaves = before + (1 - late) * drift + _part(surprise - jump, early, others, midway)
        variances[hit], lands = np.maximum(early, _LEAST_VARIANCE), leaves + jump + counts * law.jump_mean
        own = None if bridge.draws is None else later
        rest = Bridge(lands, after, np.maximum(late * variance, _LEAST_VARIANCE), None, bridge.in_logs, own)
        rest = from_jump(index + 1, rest, left - counts, (step, path), late * spans)
        return replace(bridge, after=afters, variances=variances, rest=(hit, rest))

    counts = terms.model.jumps(draws, lengths)
    places = np.broadcast_arrays(*np.indices(counts.shape, sparse=True))
    return from_jump(0, bridge, counts, tuple(places), np.ones_like(counts))


def _part(total: Array, own: Array, others: Array, draws: Array) -> Array:
    """One of two independent normals with mean 0 and these variances, given their total."""
    share = own / np.maximum(own + others, _LEAST_VARIANCE**1.5)
    return share * total + np.sqrt(share * others) * draws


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


def _known(underlying: Underlying, ends: Array, steps: slice) -> tuple[Array, Array | None]:
    """[steps, paths or 1], given ends[1 + steps, rows, paths]: the variances midway through each step, and their skews.

    As a sum of prices rises, more of it comes to be in those that move most with it.
    """
    terms, law = underlying.terms, underlying.terms.model.curved_lognormal
    deviations = _deviations(terms)[:, steps].astype(ends.dtype)
    if _is_the_price(underlying):
        return deviations[0] ** 2, None
    risky = np.exp(ends[:, : terms.assets]).transpose(1, 0, 2)
    escrow = np.append(terms.escrow_at(terms.schedule.timing(steps).starts[:1]), terms.escrow[steps])
    exposures = underlying.slopes(risky + escrow[:, None] if terms.dividends else risky) * risky
    exposures = exposures / ends[:, -1] if underlying.is_positive else exposures
    exposures, deviations = (
        ((exposures[:, :-1] + exposures[:, 1:]) / 2).transpose(1, 0, 2),
        deviations.transpose(1, 0, 2),
    )
    shocks = law.correlate(exposures * deviations) if law else exposures * deviations
    variances = (shocks**2).sum(axis=1)
    if not law or underlying.is_log_linear:
        return variances, None
    betas = deviations * law.correlate(shocks) / np.maximum(variances, _LEAST_VARIANCE)[:, None]
    return variances, 2 * ((exposures * betas**2).sum(axis=1) - underlying.is_positive)


def _answer(underlying: Underlying, start: Array, step: int, direction: Array) -> tuple[Array, Array]:
    """The level's slope in a direction[draws, paths] of a step's draws; and the states that it reaches each way."""
    terms, states = underlying.terms, np.empty((1, len(start), 2 * start.shape[1]), start.dtype)
    timing = terms.schedule.timing(slice(step, step + 1))
    terms.model.evolve(np.tile(start, 2), _PROBE * np.hstack([direction, -direction])[None], timing, states)
    underlying.fill_level(states, terms.escrow[step : step + 1])
    up, down = np.split(_levels(underlying, states[0]), 2)
    return (up - down) / (2 * _PROBE), states[0]


def _steepest(underlying: Underlying, before: Array, step: int) -> tuple[Array, Array]:
    """The level's variance in a step, and the unit direction[draws, paths] of the draws that moves it most."""
    units = np.eye(underlying.terms.model.draws, dtype=before.dtype)[..., None]
    slopes = np.array([_answer(underlying, before, step, unit.repeat(before.shape[1], axis=1))[0] for unit in units])
    variances = np.maximum((slopes**2).sum(axis=0), _LEAST_VARIANCE)
    return variances, slopes / np.sqrt(variances)


def _probed(underlying: Underlying, before: Array, step: int) -> tuple[Array, Array]:
    """For any model, from how a step answers to its draws: the variance, and its logarithm's slope in the level."""
    variances, steepest = _steepest(underlying, before, step)
    next_slopes, _ = _answer(underlying, _answer(underlying, before, step, steepest)[1], step, np.tile(steepest, 2))
    above, below = np.split(np.log(np.maximum(next_slopes**2, _LEAST_VARIANCE)), 2)
    return variances, (above - below) / (2 * _PROBE * np.sqrt(variances))
