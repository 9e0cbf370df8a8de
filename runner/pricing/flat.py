"""An option as one flat set of keys, as flags and a book's columns give it."""

from typing import Any

from runner.checks.cautions import Caution
from runner.errors import Fault
from runner.problems.option.contract import ContractTable
from runner.problems.option.models import MODELS

_MODEL_KEYS = {key for table in MODELS.values() for key in table.model_fields} - {"kind"}
_WHOLE = {"model": "problem.model.kind", "valuation_date": "problem.valuation_date"}
KEYS = sorted({*_WHOLE, *_MODEL_KEYS, *ContractTable.model_fields})


def problem_of(keys: dict[str, Any]) -> dict[str, Any]:
    """A `[problem]` table. Unless `model` names it, the model is the first that has all the keys given."""
    model = {key: value for key, value in keys.items() if key in _MODEL_KEYS}
    fitting = [kind for kind, table in MODELS.items() if set(model) <= set(table.model_fields)]
    contract = {key: value for key, value in keys.items() if key not in _MODEL_KEYS and key not in _WHOLE}
    return {
        "kind": "option",
        "model": {"kind": keys.get("model") or [*fitting, "gbm"][0], **model},
        "contract": contract,
        **{key: value for key, value in keys.items() if key == "valuation_date"},
    }


def dotted(keys: dict[str, Any]) -> dict[str, Any]:
    """The same values, each under its whole key in a spec."""
    tables = {key: "model" if key in _MODEL_KEYS else "contract" for key in keys}
    return {_WHOLE.get(key, f"problem.{tables[key]}.{key}"): value for key, value in keys.items()}


def key_of(remark: Fault | Caution) -> str:
    """The flat key that a fault or a caution in such a problem is about."""
    if remark.key in ("problem.model", "problem.model.kind"):
        return "model"
    key = remark.key.removeprefix("problem.").removeprefix("model.").removeprefix("contract.")
    return key.partition("[")[0].partition(".")[0]
