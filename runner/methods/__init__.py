"""Methods: ways to find a solution. A new one is a module and a line here."""

from runner.checks.table import by_kind
from runner.methods.backward.critical_price import CriticalPrice
from runner.methods.backward.fitted_value import FittedValue
from runner.methods.backward.interpolation import Secant, Tangent
from runner.methods.backward.longstaff_schwartz import LongstaffSchwartz
from runner.methods.backward.quadrature import Quadrature
from runner.methods.designed.classification import Classification
from runner.methods.designed.kriging import Kriging
from runner.methods.fixed import Fixed
from runner.methods.method import Method
from runner.methods.search.annealing import Annealing
from runner.methods.search.cross_entropy import CrossEntropy
from runner.methods.search.mras import Mras
from runner.methods.search.robbins_monro import RobbinsMonro
from runner.methods.search.spsa import Spsa
from runner.methods.select.method import Select
from runner.methods.trust_region.method import TrustRegion
from runner.methods.user.method import UserMethod

METHODS: dict[str, type[Method]] = by_kind(
    Mras,
    CrossEntropy,
    RobbinsMonro,
    Spsa,
    Annealing,
    TrustRegion,
    Select,
    Fixed,
    Quadrature,
    Secant,
    Tangent,
    CriticalPrice,
    LongstaffSchwartz,
    Kriging,
    Classification,
    FittedValue,
    UserMethod,
)
