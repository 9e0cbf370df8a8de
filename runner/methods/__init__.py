"""Methods: ways to find a solution. A new one is a module and a line here."""

from runner.methods import fixed, quadrature
from runner.methods.method import Method
from runner.methods.search import annealing, cross_entropy, mras, robbins_monro, spsa

METHODS: dict[str, type[Method]] = {
    "mras": mras.Mras,
    "cross-entropy": cross_entropy.CrossEntropy,
    "robbins-monro": robbins_monro.RobbinsMonro,
    "spsa": spsa.Spsa,
    "annealing": annealing.Annealing,
    "fixed": fixed.Fixed,
    "quadrature": quadrature.Quadrature,
}
