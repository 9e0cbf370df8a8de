"""Before an option is solved: its model's pilot, and a look at the user's code for what would make a price wrong."""

from dataclasses import replace

from runner.trial.context import Context
from tasks.options.option import Option
from tasks.payoff_probe import Probe
from tasks.user_code import UserPayoff


def prepared(terms: Option, finest: Option, context: Context, checked: bool = True) -> tuple[Option, list[str]]:
    """The terms with what a pilot on the steps of `finest` teaches their model; and, if `checked`, any warnings."""
    if not terms.maturity:
        return terms, []
    if not terms.model.is_known:
        (model,) = context.map(terms.model.piloted, [finest.schedule.timing()], isolated=terms.runs_user_code)
        terms, finest = replace(terms, model=model), replace(finest, model=model)
    if not checked or not terms.runs_user_code:
        return terms, []
    (doubts,) = context.map(terms.model.doubts, [finest.schedule.timing()], isolated=True)
    return terms, [*doubts, *_payoff_warnings(finest, context)]


def _payoff_warnings(option: Option, context: Context) -> list[str]:
    """Costs a few small calls, on numbers that are no part of the trial."""
    payoff = option.contract.payoff
    if not isinstance(payoff, UserPayoff):
        return []
    dates = option.contract.dates
    probe = Probe(payoff, tuple(option.model.spots), tuple(factor.today for factor in option.model.factors))
    found = filter(None, context.map(probe.fault, sorted({dates[0], dates[len(dates) // 2], dates[-1]}), isolated=True))
    return [
        f"The payoff {payoff.function.label} {fault}. The price and its ± hold only if each path's payoff follows from "
        "`time` and that path's `prices` alone. A payoff has no `rng`: return its expected value, or make what is "
        "random another asset of the model"
        for fault in list(found)[:1]
    ]
