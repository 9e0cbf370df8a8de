"""A Bermudan on one asset by plain sums over a dense grid of log prices, from the flat keys of `stopline.price`.

It shares nothing with the product, and its error is of second order in its spacing.
"""

import math

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson


def total(given, time, power=1):
    """Rate × time, or variance, of a constant or a curve."""
    if not isinstance(given, dict):
        return given**power * time
    times = np.array([0, *given["times"]])
    totals = times * np.array([0, *given["values"]]) ** power
    last = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return float(np.interp(time, times, totals) + last * max(time - times[-1], 0))


def _times(given, maturity):
    times = given if isinstance(given, list) else np.arange(1, given + 1) / given * maturity
    return sorted({round(time, 12) for time in times})


class _Grid:
    def __init__(self, keys, points):
        self.keys, life = keys, keys["maturity"]
        reach = 8 * math.sqrt(total(keys["volatility"], life, 2)) + 0.5 + 2.5 * ("jump_rate" in keys)
        self.spacing = (2 * reach + 14 * ("dividends" in keys)) / points
        self.today = points - round(reach / self.spacing)
        self.logs = math.log(keys["spot"]) + (np.arange(points) - self.today) * self.spacing
        self.prices = np.exp(self.logs)
        low, high = (math.log(keys.get(key, far)) for key, far in (("lower_barrier", 1e-99), ("upper_barrier", 1e99)))
        self.alive = np.clip(np.minimum(self.logs - low, high - self.logs) / self.spacing + 0.5, 0, 1)

    def back(self, values, start, end):
        keys, span = self.keys, end - start
        rate, paid, variance = (
            total(keys.get(key, 0), end, power) - total(keys.get(key, 0), start, power)
            for key, power in (("rate", 1), ("dividend_yield", 1), ("volatility", 2))
        )
        means = self.logs + rate - paid - variance / 2
        if speed := keys.get("mean_reversion"):
            level = math.log(keys["long_run_price"])
            means = level + (self.logs - level) * math.exp(-speed * span)
            variance *= -math.expm1(-2 * speed * span) / (2 * speed * span)
        jumps, size, scatter = (keys.get(key, 0) for key in ("jump_rate", "jump_mean", "jump_volatility"))
        means = means - jumps * span * math.expm1(size + scatter**2 / 2)
        half = int((8 * math.sqrt(variance) + 2.5 * bool(jumps)) / self.spacing)
        moves = np.arange(half, -half - 1, -1) * self.spacing
        chances = sum(
            poisson.pmf(count, jumps * span) * norm.pdf(moves, count * size, math.sqrt(variance + count * scatter**2))
            for count in range(20 if jumps else 1)
        )
        blurred = fftconvolve(np.pad(values, half, "edge"), chances * self.spacing, "valid")
        return math.exp(-rate) * np.interp(means, self.logs, blurred)

    def dropped(self, values, amount):
        return np.interp(self.prices - amount, self.prices, values)


def bermudan(keys, fine=True, exercises=lambda date, left, prices, better: better):
    """Dividends drop the price. A state is (rights left, the first time at which one may be used)."""
    grid, life = _Grid(keys, 2**16 if fine else 2**15), round(keys["maturity"], 12)
    dates = sorted({*_times(keys["exercise_dates"], keys["maturity"]), life})
    fixings = _times(keys["fixings"], keys["maturity"]) if "fixings" in keys else dates
    drops = {round(each["time"], 12): each["amount"] for each in keys.get("dividends", ())}
    times = sorted({0.0, *dates, *fixings, *drops})
    payoff = (1 if keys["kind"] == "call" else -1) * (grid.prices - keys["strike"])
    rebate, knocks_in, known = keys.get("rebate", 0.0), keys.get("knock") == "in", {}

    def held(step, left, free):
        """`left` is None for a knock-in that has not been touched."""
        if left == 0 or step == len(times) - 1:
            return np.full(len(payoff), rebate if left is None else 0.0)
        state = step, left, free if free > times[step + 1] + 1e-9 else 0.0
        if state not in known:
            values = grid.back(value(step + 1, *state[1:]), times[step], times[step + 1])
            known[state] = grid.dropped(values, drops[times[step]]) if times[step] in drops else values
        return known[state]

    def value(step, left, free):
        time, values = times[step], held(step, left, free)
        alive = grid.alive if time in fixings else 1.0
        if left is None:
            return alive * values + (1 - alive) * value(step, keys.get("rights", 1), 0.0)
        if time in dates and not free:
            taken = payoff + held(step, left - 1, time + keys.get("refraction", 0))
            wanted = time == life or exercises(dates.index(time), left, grid.prices, taken > values)
            values = np.where(wanted & (payoff > 0), taken, values)
        return values if knocks_in else alive * values + (1 - alive) * rebate

    return float(value(0, None if knocks_in else keys.get("rights", 1), 0.0)[grid.today])
