"""The terms of an option that do not count, or that were probably meant otherwise."""

from collections.abc import Iterator

from runner.checks.cautions import SAME_PRICE, Caution
from runner.problems.option.contract import ContractTable
from runner.problems.option.models import MarketTable
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME
from tasks.options.scoring import has_boundary_terms

FORESEEN_YEARS = 10  # a real schedule of dividends may outlast an option, but not by more than this


def of_terms(model: MarketTable, contract: ContractTable, option: Option) -> list[Caution]:
    of_model = [*model.cautions(), *_late_dividends(model, contract.maturity)]
    of_contract = [*_underlying(contract, model.assets), *_watching(contract, option), *_rights(contract, option)]
    return [each.inside("model") for each in of_model] + [each.inside("contract") for each in of_contract]


def nothing_to_choose(option: Option) -> str | None:
    return "a European option has no early exercise to decide" if option.dates == 1 else None


def nothing_to_search(option: Option, paper: bool) -> str | None:
    """The papers search every threshold. A tuned search leaves out the dates at which exercise cannot pay."""
    if paper or option.dates == 1 or option.dividends or not has_boundary_terms(option):
        return nothing_to_choose(option)
    sign = option.contract.sign
    if all(sign * each.yields[0] <= 0 <= sign * each.rate for each in option.model.pieces(option.maturity)):
        return "at this rate and dividend yield early exercise never pays, so there is no threshold to search for"
    return None


def _late_dividends(model: MarketTable, maturity: float) -> Iterator[Caution]:
    delays = [entry.time - maturity for entry in model.cash_dividends()]
    if delays and min(delays) > SAME_TIME:
        yield from model.idle("every dividend falls after maturity. Times are in years, not days", "dividends")
    elif delays and max(delays) > FORESEEN_YEARS:
        yield Caution(
            "dividends",
            f"has one more than {FORESEEN_YEARS} years after maturity, which is ignored. Times are in years, not days",
        )


def _underlying(contract: ContractTable, assets: int) -> Iterator[Caution]:
    if contract.is_the_asset(assets) or (assets == 1 and contract.underlying_kind.is_vanilla):
        reason = "`spot` lists one asset, which is its own maximum, minimum or basket"
        yield from contract.idle(reason, "underlying", claim=SAME_PRICE)
    elif contract.payoff and not contract.observes_path:
        reason = "a `payoff` is given the prices themselves, and there is no barrier to watch the underlying"
        yield from contract.idle(reason, "underlying", "weights", claim=SAME_PRICE)


def _watching(contract: ContractTable, option: Option) -> Iterator[Caution]:
    if option.observes_path and contract.fixings is None and option.dates == 1 and option.maturity:
        watcher = contract.underlying if option.underlying.memory_rows else "barrier"
        yield Caution(
            "fixings",
            f"is not given, so the {watcher} of this European option looks at no date but maturity. "
            "Give `fixings` a count, a list of times or 'continuous', or 1 if that is meant",
        )
    if not (contract.lower_barrier or contract.upper_barrier):
        yield from contract.idle("there is no barrier", *["knock"] * (contract.knock is not None))
    elif option.has_ended or not option.barrier.can_end:
        level, lower, upper = option.origin[option.level_row, 0], contract.lower_barrier, contract.upper_barrier
        outcome = f"is worth {option.contract.rebate:g} whatever its other terms" if option.has_ended else "has begun"
        yield Caution(
            "upper_barrier" if upper and (not lower or upper - level < level - lower) else "lower_barrier",
            f"is touched already, so the option {outcome}",
        )


def _rights(contract: ContractTable, option: Option) -> Iterator[Caution]:
    rights, usable = option.contract.rights, int(option.usable_rights[0])
    if contract.refraction and rights == 1:
        yield from contract.idle("it keeps exercises apart, and there is one right. Give `rights`", "refraction")
    if rights > usable:
        apart = ", and `refraction` apart" if contract.refraction else ""
        yield Caution("rights", f"are {rights:,}, but at most {usable:,} can be used: one a date{apart}")
