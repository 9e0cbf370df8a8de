"""Noticing a user's `payoff` that is not a function of the time and of one path's prices."""

from runner.trial.context import Context
from tasks.options.option import Option
from tasks.payoff_probe import Probe
from tasks.user_code import UserPayoff


def payoff_warnings(option: Option, context: Context) -> list[str]:
    """Costs a few small calls, on numbers that are no part of the trial."""
    payoff = option.contract.payoff
    if not isinstance(payoff, UserPayoff):
        return []
    dates = option.contract.dates
    probe = Probe(payoff, tuple(option.model.spots))
    found = filter(None, context.map(probe.fault, sorted({dates[0], dates[len(dates) // 2], dates[-1]}), isolated=True))
    return [
        f"The payoff {payoff.function.label} {fault}. The price and its ± hold only if each path's payoff follows from "
        "`time` and that path's `prices` alone. A payoff has no `rng`: return its expected value, or make what is "
        "random another asset of the model"
        for fault in list(found)[:1]
    ]
