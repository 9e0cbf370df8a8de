"""The one rule by which every published figure is judged beside ours."""

import math
from dataclasses import dataclass
from decimal import Decimal

RULE = (
    "One rule judges every row. It counts only if it is like for like: the paper's problem, by the paper's method, at "
    "the settings that the paper gives. The paper's error is the one that it states, if any, plus half its last "
    "printed digit; ours is two standard errors, where we have one. The margin is the root of the sum of their "
    'squares. Figures within the margin are "reproduced". One is "closer" only if both sides state an error and it is '
    'nearer the truth by more than the margin. Otherwise the row "differs". Whatever our method, a published score '
    '"cannot be right" if it states an error and lies beyond its own problem\'s optimum by more than that.'
)


@dataclass(frozen=True)
class Row:
    printed: str
    stated_error: float | None
    ours: float
    our_error: float | None
    true: float | None = None  # of the paper's own problem
    accuracy: float = 0.0  # of the true value
    sign: float = 0.0  # 1 where the figure cannot lie above the truth, −1 where it cannot lie below
    is_upper_bound: bool = False
    difference: str | None = None  # why the two are not like for like


def verdict(row: Row) -> str:
    """Its kind, and after a colon any reason."""
    if math.isnan(row.ours):
        return "our trials failed"
    published = float(row.printed)
    rounding = 10.0 ** int(Decimal(row.printed).as_tuple().exponent) / 2
    error = (row.stated_error or 0.0) + rounding
    beyond = 0.0 if row.true is None else row.sign * (published - row.true)
    if row.stated_error is not None and beyond > error + row.accuracy:
        if row.is_upper_bound:
            return "cannot be right: an upper bound below the true price"
        return f"cannot be right: {'above' if row.sign > 0 else 'below'} the optimum, which no policy beats"
    if row.difference:
        return f"not like for like: {row.difference}"
    margin = math.hypot(error, row.our_error or 0.0)
    if abs(row.ours - published) <= margin:
        return "reproduced"
    if row.true is None or row.stated_error is None or row.our_error is None:
        return "differs"
    lead = abs(published - row.true) - abs(row.ours - row.true)
    if abs(lead) <= margin:
        return "differs"
    return "ours is closer" if lead > 0 else "the paper's is closer"
