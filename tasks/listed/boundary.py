"""An American put's exercise boundary, and the premium over the European put that it earns.

The boundary solves an integral equation on Chebyshev's nodes, as in Andersen, Lake and Offengenden, "High-Performance
American Option Pricing". In place of their fixed point, Newton's method is run on the condition of smooth pasting:
first on a few nodes, and then on more. There are two signs of error: what the second boundary changes in
today's integrand, by orders so that it cannot cancel, and the highest orders that the integrand has.
"""

import math
from typing import NamedTuple

import numpy as np

from tasks.arrays import Array
from tasks.listed import rules
from tasks.listed.arithmetic import Arithmetic

_LEAST = 0.25  # of a straight line to today's depth: near expiry a coarse polynomial may dip below 0
_KEPT = np.array([0.35, 0.7, 0.7, 0.7, 0.7])[:, None]  # of each figure's signs of error; tests hold them to this
_SETTLED = 0.05  # of the depth today: a last step that is longer says nothing of the error
_DEEPEST = 8.0  # deviations: below it the chances vanish in rounding, and any depth seems to solve the equation


class Stage(NamedTuple):
    nodes: int
    points: int
    steps: int


class Scheme(NamedTuple):
    coarse: Stage
    fine: Stage
    points: int  # of today's integral
    precision: type
    block: int  # options at a time, whose arrays then stay in the cache


SCHEMES = (
    Scheme(Stage(5, 4, 2), Stage(8, 6, 1), 21, np.float32, 2048),
    Scheme(Stage(8, 7, 3), Stage(12, 10, 1), 35, np.float64, 1024),
    Scheme(Stage(12, 16, 6), Stage(20, 26, 2), 79, np.float64, 256),
    Scheme(Stage(24, 40, 9), Stage(36, 60, 2), 319, np.float64, 32),
)
"""Each takes the options that the one before leaves in too much doubt."""


def puts_of(moneyness: Array, rate: Array, paid: Array, spread: Array, moves_rate: Array) -> Array:
    """[10, options], as the integrands take them. Where the rate is not what moves, the yield is."""
    interest, d_rate = np.maximum(rate, paid), moves_rate * 1.0
    is_lower, d_paid = paid > rate, 1 - d_rate
    top = np.log(np.where(is_lower, rate / interest, 1))
    d_top = np.where(is_lower, d_rate / rate - d_paid / paid, 0)
    d_interest = is_lower != moves_rate
    return np.array([rate, paid, spread, top, interest, moneyness - top, d_rate, d_paid, d_top, d_interest])


def _guess(puts: Array, roots: Array) -> Array:
    """It leaves expiry as the theory of short lives says, and levels out at the perpetual put's."""
    rate, paid, spread, top = puts[:4, 0].tolist() if puts.shape[1] == 1 else puts[:4]
    variance, deviations = spread * spread, spread * roots
    drift = (rate - paid) / variance - 0.5
    power = drift + np.sqrt(drift * drift + 2 * rate / variance)
    deepest = top + np.log(1 + 1 / np.maximum(power, 1e-6))
    pull = (abs(rate - paid) + 0.8 * rate * deviations) * roots / spread
    start = np.maximum(np.sqrt(np.log(2 + 1 / (8 * math.pi) / (pull * pull))) * deviations + top, 0.64 * deviations)
    share = start / deepest
    grown = share * (1 + share * (0.5 + share / 6))  # eˣ − 1, nearly
    return deepest * grown / (1 + grown)


def _settle(arithmetic: Arithmetic, stage: Stage, puts: Array, depths: Array) -> Array:
    rule = rules.pasting(stage.nodes, stage.points, puts.dtype.type)
    for _ in range(stage.steps):
        step = arithmetic.step(rule, puts, depths, slopes=False)[:, 0]
        depths = np.minimum(np.maximum(depths + step, depths / 3), depths * 3)
    return depths


def _terms(arithmetic: Arithmetic, stage: Stage, points: int, puts: Array, depths: Array, slopes: bool) -> Array:
    """[figures, points, options], of today's integrals."""
    rule = rules.pricing(stage.nodes, points, puts.dtype.type)
    if not slopes:
        return arithmetic.premium(rule.points, arithmetic.product(rule.reading[0], depths[None]), puts)
    moves = arithmetic.step(rules.pasting(stage.nodes, stage.points, puts.dtype.type), puts, depths, slopes=True)
    pairs = zip(rule.reading[[0, 1, 0, 0]], (depths, depths, moves[:, 1], moves[:, 2]), strict=True)
    return arithmetic.premium(rule.points, np.array([arithmetic.product(*pair) for pair in pairs]), puts)


def _block(arithmetic: Arithmetic, scheme: Scheme, puts: Array, slopes: bool) -> Array:
    coarse, fine, points = scheme[:3]
    precision = puts.dtype.type
    first = _guess(puts, rules.pasting(coarse.nodes, coarse.points, precision).roots)
    rough = _settle(arithmetic, coarse, puts, first)
    start = arithmetic.product(rules.refining(coarse.nodes, fine.nodes, precision), rough)
    start = np.maximum(start, rules.pasting(fine.nodes, fine.points, precision).roots * (_LEAST * rough[-1]))
    depths = _settle(arithmetic, fine, puts, start)
    moved = np.abs(depths - start)[fine.nodes // 3 :].max(axis=0)

    terms = _terms(arithmetic, fine, points, puts, depths, slopes)
    weights = rules.pricing(fine.nodes, points, precision).sums
    sums = arithmetic.product(weights, terms)
    signs = arithmetic.product(weights[:3], terms - _terms(arithmetic, coarse, points, puts, rough, slopes))
    out = np.empty((2, len(terms) + 1, puts.shape[1]), precision)
    out[0, :-1], out[0, -1] = sums[:, 0], puts[5] + depths[-1]
    sums[:, :3] = signs
    out[1, :-1], out[1, -1] = _KEPT[: len(terms)] * np.sqrt((sums * sums).sum(axis=1)), moved
    is_sound = (moved < _SETTLED * depths[-1]) & (depths[-1] < puts[2] * (_DEEPEST + puts[2]))
    out[1] = np.where(is_sound, out[1], np.nan)
    return out


def premiums(arithmetic: Arithmetic, scheme: Scheme, puts: Array, slopes: bool) -> Array:
    """[2, figures, options]: estimates, and errors that are NaN where the scheme failed.

    The figures are the premium; with `slopes`, those of `integrands.premium_slopes`; and the log price's height above
    today's boundary. Below the boundary, that height is the only one with a meaning.
    """
    puts = puts.astype(arithmetic.precision(scheme.precision), copy=False)
    out = np.empty((2, 6 if slopes else 2, puts.shape[1]))
    for block in arithmetic.blocks(puts.shape[1], scheme.block):
        out[:, :, block] = _block(arithmetic, scheme, np.ascontiguousarray(puts[:, block]), slopes)
    return out
