"""An option as a problem: `kind = "option"`."""

import functools
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, SerializeAsAny, model_validator

from runner import limits
from runner.checks.cautions import Caution
from runner.checks.table import parse_kind
from runner.errors import Fault
from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.problems.option import american, assessment, boundaries, cautions, derivatives
from runner.problems.option.contract import ContractTable
from runner.problems.option.models import MODELS, ModelTable
from runner.problems.option.objective import BoundaryObjective
from runner.problems.option.payoff_check import payoff_warnings
from runner.problems.problem import Answer, Problem, Solve
from runner.problems.user_function import FilesKey, digests, spare_modules
from runner.trial.context import Arrays, Context
from tasks.arrays import Array, power_of_two
from tasks.options import european, quadrature, storage
from tasks.options.option import Option
from tasks.options.policies import Policy, SlopedBoundary, Thresholds
from tasks.options.schedule import SAME_TIME
from tasks.options.scoring import has_boundary_terms


def answer_of(policy: Policy, own_estimate: float | None) -> Answer:
    return Answer(policy.values if isinstance(policy, Thresholds) else None, own_estimate, policy)


class OptionProblem(Problem):
    kind: Literal["option"] = "option"
    files: FilesKey = []
    model: SerializeAsAny[Annotated[ModelTable, PlainValidator(lambda data: parse_kind(MODELS, data, default="gbm"))]]
    contract: ContractTable
    derivative_names = derivatives.NAMES

    @property
    def is_american(self) -> bool:
        return self.contract.exercise_dates == "american"

    @functools.cached_property
    def option(self) -> Option:
        """For an American contract, the finest of the Bermudans that stand for it."""
        if self.is_american:
            return american.refinements(self, american.SIMULATED_DATES)[-1].option
        try:
            model = self.model.build()
        except Fault as fault:
            raise fault.inside("model") from None
        try:
            contract = self.contract.build(self.model.assets)
        except Fault as fault:
            raise fault.inside("contract") from None
        paid = [entry for entry in self.model.cash_dividends() if entry.time <= contract.dates[-1] + SAME_TIME]
        return Option(model, contract, tuple(sorted((entry.time, entry.amount) for entry in paid)))

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        if self.files and not self.contract.payoff:
            raise Fault("files", "are for a `payoff` to read, and this contract has none")
        option = self.option
        if option.dividends and option.risky_spots[0] <= 0:
            worth = option.model.spots[0] - option.risky_spots[0]
            raise Fault(
                "model.dividends",
                f"are worth {worth:g} today, which is not less than the spot of {option.model.spots[0]:g}",
            )
        if (variance := option.volatilities.max() ** 2 * option.maturity) > 100:
            raise Fault("model", f"volatility² × maturity is {variance:g}; the limit is 100. Write 20% as 0.2")
        if option.maturity / option.model.longest_step(option.maturity) > limits.STEPS:
            raise Fault("model.steps_per_year", f"makes more than {limits.STEPS:,} steps, which is the limit")
        return self

    def file_digests(self) -> dict[str, str]:
        return digests(self.contract.payoff)

    def spare_files(self) -> tuple[str, ...]:
        return spare_modules(self.contract.payoff)

    def with_dates(self, dates: list[float]) -> "OptionProblem":
        """The last is its maturity. Fixings that were given stay where they are."""
        given = self.contract.fixings
        fixings = None if given is None else list(self.contract.times("contract.fixings", given))
        update = {"exercise_dates": dates, "maturity": dates[-1], "fixings": fixings}
        return OptionProblem.model_construct(model=self.model, contract=self.contract.model_copy(update=update))

    @property
    def held_to_maturity(self) -> Option:
        """An American contract's terms, with maturity as its only date and only the fixings that were given."""
        option = self.with_dates([self.contract.maturity]).option
        return option if self.contract.fixings else replace(option, contract=replace(option.contract, fixings=()))

    def cautions(self) -> list[Caution]:
        return cautions.of_terms(self)

    def nothing_to_search(self, paper: bool) -> str | None:
        return cautions.nothing_to_search(self.option, paper)

    def solution_refusal(self) -> str | None:
        option = self.option
        if option.dates == 1:  # a European option: the empty list
            return None
        if option.assets > 1:
            return f"thresholds cannot describe exercise on {option.assets} assets"
        if option.contract.payoff or option.contract.underlying == "lookback":
            return f"thresholds cannot describe exercise of {'a `payoff`' if option.contract.payoff else 'a lookback'}"
        return None

    def search_refusal(self) -> str | None:
        if self.option.dates > 1 and self.option.model.factors:
            return "the best time to exercise depends on the variance too, which a threshold cannot see"
        if self.option.dates > 1 and self.option.contract.underlying == "average" and self.option.contract.has_barrier:
            return "near a barrier the best time to exercise an average is no offset from the price"
        return self.solution_refusal()

    def gradient_refusal(self) -> str | None:
        return vanilla_refusal(self)

    def solution_size(self) -> int:
        return self.option.dates - 1

    def search_dimension(self) -> int:
        return len(boundaries.knots(self.option))

    def check_solution(self, values: list[float]) -> None:
        if self.is_american:
            raise Fault("", "an American contract has no fixed dates; give `exercise_dates` as a count or a list")
        if len(values) != self.solution_size():
            raise Fault(
                "",
                f"has length {len(values)}; must have {self.solution_size()}, "
                "one for each exercise date before maturity",
            )
        if self.contract.underlying != "average" and min(values, default=0) < 0:
            raise Fault("", f"found {min(values):g}; a threshold is a price, or 0 or inf for never")

    def search_paths(self, paper: bool) -> int:
        return power_of_two(
            2**22 / self.option.dates,
            1024,
            65536 if paper else 16384 * (1 if european.is_exact(self.option) else 4),
        )

    def objective(self, context: Context, paper: bool) -> BoundaryObjective:
        return BoundaryObjective(self.option, context, paper)

    def answer(self, solution: Array, score: float) -> Answer:
        return answer_of(SlopedBoundary(solution) if solution.ndim == 2 else Thresholds(solution), score)

    def suited_evaluation(self, evaluation: Evaluation) -> Evaluation:
        return assessment.suited(self.option, evaluation)

    def assess(self, answer: Answer, evaluation: Evaluation, context: Context) -> Assessment:
        policy = _policy(answer)
        result = assessment.assess(self.option, policy, evaluation, context)
        if quadrature.can_value(self.option):
            best = _true_price(self.option)
            value = quadrature.value(self.option, policy).value
            result.measures |= {
                "regret": (max(best - value, 0.0), None),
                "policy_value": (value, None),
                "true_price": (best, None),
            }
        return result

    def runs_user_code(self) -> bool:
        return self.contract.payoff is not None

    def conduct(self, solve: Solve, evaluation: Evaluation, context: Context) -> tuple[Answer, Assessment]:
        if context.macroreplication == 0:
            context.warnings.extend(payoff_warnings(self.option, context))
        if self.is_american:
            return american.conduct(self, solve, evaluation, context)
        return super().conduct(solve, evaluation, context)

    def stored_arrays(self, answer: Answer) -> Arrays:
        return {} if answer.solution is not None else storage.arrays_of(answer.policy)


def option_refusal(problem: Problem) -> str | None:
    return None if isinstance(problem, OptionProblem) else "it is for options"


def vanilla_refusal(problem: Problem) -> str | None:
    if isinstance(problem, OptionProblem) and has_boundary_terms(problem.option):
        return None
    return "it needs a put or call on the price of one asset, under GBM or Merton, with no barrier"


def _policy(answer: Answer) -> Any:
    return Thresholds(answer.solution) if answer.policy is None and answer.solution is not None else answer.policy


@functools.lru_cache(maxsize=64)
def _true_price(option: Option) -> float:
    return quadrature.value(option).value
