"""What a contract is written on. A new one is a module and a line here.

Stored policies are functions of their features. A change to what those mean is a change of the run's format.
"""

from tasks.options.underlyings.average import Average
from tasks.options.underlyings.basket import Basket
from tasks.options.underlyings.extreme import Maximum, Minimum
from tasks.options.underlyings.geometric import GeometricBasket
from tasks.options.underlyings.lookback import Lookback
from tasks.options.underlyings.spot import Spot
from tasks.options.underlyings.underlying import Underlying

UNDERLYINGS: dict[str, type[Underlying]] = {
    "spot": Spot,
    "basket": Basket,
    "geometric-basket": GeometricBasket,
    "max": Maximum,
    "min": Minimum,
    "average": Average,
    "lookback": Lookback,
}
