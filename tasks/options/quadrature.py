"""The price and the best policy of a Bermudan put or call on one asset, or a policy's value, without simulation."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from tasks.options import fourier, frames, mirrors
from tasks.options.fourier import Holding
from tasks.options.induction import Induction
from tasks.options.option import Option
from tasks.options.policies import Policy


@dataclass(frozen=True)
class Valuation:
    value: float
    error: float  # of the domain and the cuts; plus, if the modes may fall short, the change from a coarser grid
    holdings: tuple[
        Holding, ...
    ]  # of not exercising today; and, where today allows it, of the rights that exercise leaves
    coarser: tuple[Holding, ...]  # the same on that coarser grid, if there is one
    exercised_today: bool
    find_policy: Callable[[], Policy]

    @functools.cached_property
    def policy(self) -> Policy:
        return self.find_policy()


def can_value(option: Option) -> bool:
    return frames.can_follow(option) and (not option.contract.continuous or mirrors.longest_step(option) > 0)


def accuracy(option: Option, price: float = 0.0) -> float:
    """The error of a grid that is fine enough."""
    rights = int(option.usable_rights[0]) if option.has_several_rights else 1
    return fourier.ACCURACY * max(
        rights * max(option.contract.strike, option.model.spots[0]), option.contract.rebate, price
    )


def value(option: Option, policy: Policy | None = None, refinement: float = 1) -> Valuation:
    """The price and the best policy; or, given a policy, its exact value."""
    contract, induction = option.contract, Induction(option, policy, refinement)
    holdings = induction.run()
    coarser = () if induction.is_exact else Induction(option, policy, refinement / 2).run()

    exercised = induction.exercises_today()
    price = contract.sign * (option.model.spots[0] - contract.strike) if exercised else 0.0
    kept = sum(float(each.today[0]) for each in holdings[exercised : exercised + 1])
    price = max(price + kept, 0.0)
    error = accuracy(option, price) + sum(
        abs(float(each.today[0]) - kept) for each in coarser[exercised : exercised + 1]
    )
    if option.has_ended:
        price, error = contract.rebate, 0.0
    return Valuation(price, error, holdings, coarser, exercised, induction.policy)
