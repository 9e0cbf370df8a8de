"""Learn where the timing value is negative, not what it is. Sequential designs are steered by kriging."""

from typing import Literal

from runner.checks.cautions import Caution
from runner.methods.designed.domain import Domain
from runner.methods.designed.experiment import Experiment, RawExperiment
from runner.methods.designed.metamodel import ACQUISITIONS
from runner.methods.designed.method import DesignedMethod
from runner.problems.option.problem import OptionProblem, option_refusal
from runner.problems.problem import Problem
from runner.trial.context import Arrays
from tasks.arrays import Array
from tasks.regression.classifiers import classify, classify_paths
from tasks.regression.surface import Surface


class Classification(DesignedMethod):
    kind: Literal["classification"] = "classification"
    classifier: Literal["logistic", "svm", "probit-gp"] = "logistic"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return option_refusal(problem)

    def idle_settings(self, problem: OptionProblem) -> list[Caution]:
        found = super().idle_settings(problem)
        if found or self.design in ACQUISITIONS:
            return found
        reason = f"it only steers a sequential design ({', '.join(ACQUISITIONS)}), and this design is static"
        return self.idle(reason, "kernel")

    def default_sites(self, features: int) -> int:
        return min(200 * features, 400 if self.classifier == "probit-gp" else 1000)

    def rule(self, experiment: Experiment, domain: Domain, hyperparameters: Array | None) -> tuple[Surface, Arrays]:
        means, _, counts = experiment.observations()
        features = experiment.features(experiment.states)
        if isinstance(experiment, RawExperiment):
            surface = classify_paths(self.classifier, features, experiment.counts_above(), counts)
        else:
            surface = classify(self.classifier, features, means, counts)
        return surface, {} if hyperparameters is None else {"hyperparameters": hyperparameters}
