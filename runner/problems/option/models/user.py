"""The keys of the user's own model: `kind = "python"`."""

import hashlib
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from runner import limits
from runner.checks.table import Count, Number
from runner.errors import Fault
from runner.problems.option.models.table import MarketTable, StepsPerYear
from runner.problems.user_function import UserFunctionKey, check_call
from tasks.options.models.user import UserModel
from tasks.user_code import UserFunction

_ARGUMENTS = ("time", "length", "prices", "factors", "normals")


class PythonModel(MarketTable):
    kind: Literal["python"] = "python"
    parameters: dict[str, Any] = {}
    step: UserFunctionKey = Field(description=f"'file.py:name' of step({', '.join(_ARGUMENTS)}, **parameters).")
    factors: list[Number] = Field([], max_length=limits.FACTORS, description="Today's value of any further state.")
    draws: Annotated[Count, Field(le=limits.DRAWS)] | None = Field(
        None, description="Normals for each step. By default, one for each asset and factor."
    )
    steps_per_year: StepsPerYear | None = Field(None, description="By default, one step from date to date.")
    continuous: bool | None = Field(None, description="True shortens the steps as needed. False takes them as exact.")

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        check_call(self.step, "step", _ARGUMENTS, self.parameters)
        return self.with_defaults(draws=self.assets + len(self.factors))

    def user_function(self) -> UserFunction:
        return self.step

    def stated(self) -> dict[str, Any]:
        terms = {"step": self.step.label, "spot": self.spot, "rate": self.rate}
        optional = {"factors": self.factors, "steps_per_year": self.steps_per_year, "continuous": self.continuous}
        usual = self.assets + len(self.factors)
        optional |= {"exact_steps": self.continuous is False, "draws": self.draws != usual and self.draws}
        named = {f"parameter {key}": value for key, value in self.parameters.items()}
        return terms | {key: value for key, value in optional.items() if value} | named

    def build(self) -> UserModel:
        import cloudpickle

        assert self.draws
        try:
            identity = hashlib.sha256(cloudpickle.dumps(self.parameters)).digest()
        except Exception as error:
            raise Fault("parameters", f"cannot be sent to a worker: {error}") from None
        return UserModel(
            **self.curved_market(several=True),  # its yields are 0 until its pilot has measured them
            step=self.step,
            normals=self.draws,
            first_factors=tuple(self.factors),
            steps_per_year=self.steps_per_year,
            continuous=self.continuous,
            parameters=self.parameters,
            identity=identity,
        )
