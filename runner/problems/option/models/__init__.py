"""The `[problem.model]` tables. A new model is a module and a line here."""

from runner.checks.table import by_kind
from runner.problems.option.models.gbm import Gbm
from runner.problems.option.models.heston import Heston
from runner.problems.option.models.mean_reverting import MeanReverting
from runner.problems.option.models.merton import Merton
from runner.problems.option.models.table import MarketTable, ModelTable
from runner.problems.option.models.user import PythonModel
from runner.problems.option.models.values import Volatility

__all__ = ["MODELS", "MarketTable", "ModelTable", "Volatility"]

MODELS: dict[str, type[MarketTable]] = by_kind(Gbm, Merton, Heston, MeanReverting, PythonModel)
