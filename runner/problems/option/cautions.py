"""The terms of an option that do not count, or that were probably meant otherwise."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from runner.checks.cautions import SAME_PRICE, Caution
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME
from tasks.options.scoring import has_boundary_terms

if TYPE_CHECKING:
    from runner.problems.option.problem import OptionProblem

_FORESEEN_YEARS = 10  # a real schedule of dividends may outlast an option, but not by more than this


def of_terms(problem: "OptionProblem") -> list[Caution]:
    model = [*problem.model.cautions(), *_late_dividends(problem)]
    contract = [*_underlying(problem), *_watching(problem)]
    return [each.inside("model") for each in model] + [each.inside("contract") for each in contract]


def nothing_to_choose(option: Option) -> str | None:
    return "a European option has no early exercise to decide" if option.dates == 1 else None


def nothing_to_search(option: Option, paper: bool) -> str | None:
    """The papers search every threshold. A tuned search leaves out the dates at which exercise cannot pay."""
    if paper or option.dates == 1 or option.dividends or not has_boundary_terms(option):
        return nothing_to_choose(option)
    sign = option.contract.sign
    if sign * option.model.yields[0] <= 0 <= sign * option.model.rate:
        return "at this rate and dividend yield early exercise never pays, so there is no threshold to search for"
    return None


def _late_dividends(problem: "OptionProblem") -> Iterator[Caution]:
    delays = [entry.time - problem.contract.maturity for entry in problem.model.cash_dividends()]
    if delays and min(delays) > SAME_TIME:
        yield from problem.model.idle("every dividend falls after maturity. Times are in years, not days", "dividends")
    elif delays and max(delays) > _FORESEEN_YEARS:
        yield Caution(
            "dividends",
            f"has one more than {_FORESEEN_YEARS} years after maturity, which is ignored. Times are in years, not days",
        )


def _underlying(problem: "OptionProblem") -> Iterator[Caution]:
    contract = problem.contract
    if contract.underlying in ("average", "lookback"):
        return
    if problem.model.assets == 1 and contract.weights in (None, [1]):
        reason = "`spot` lists one asset, which is its own maximum, minimum or basket"
        yield from contract.idle(reason, "underlying", claim=SAME_PRICE)
    elif contract.payoff and not contract.observes_path:
        reason = "a `payoff` is given the prices themselves, and there is no barrier to watch the underlying"
        yield from contract.idle(reason, "underlying", "weights", claim=SAME_PRICE)


def _watching(problem: "OptionProblem") -> Iterator[Caution]:
    contract, option = problem.contract, problem.option
    if contract.observes_path and contract.fixings is None and option.dates == 1:
        watcher = contract.underlying if contract.underlying in ("average", "lookback") else "barrier"
        yield Caution(
            "fixings",
            f"is not given, so the {watcher} of this European option looks at no date but maturity. "
            "Give `fixings` a count or a list of times, or 1 if that is meant",
        )
    if option.contract.has_barrier and not option.origin[-1, 0]:
        level = option.origin[option.level_row, 0]
        nearer_upper = option.contract.upper_barrier - level < level - option.contract.lower_barrier
        yield Caution(
            "upper_barrier" if nearer_upper else "lower_barrier",
            "is touched already, so the option is worth 0 whatever its other terms",
        )
