"""A study: a checked spec, and the trials that it stands for."""

import contextlib
import os
from collections.abc import Container, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cluster.engine import TimeLimit, alarm, deadline_after
from runner import limits
from runner.checks.cautions import Caution, Tally
from runner.checks.table import Count, Positive, Table, Whole, parse_kind
from runner.errors import Fault, InputError, shown, warn
from runner.evaluation.settings import Evaluation
from runner.methods import METHODS
from runner.methods.method import Method
from runner.problems import parse_problem
from runner.problems.problem import Problem
from runner.problems.user_function import digests, spare_modules
from runner.problems.user_project import Reader
from runner.spec import keys, reading, suite
from runner.spec.filling import Filling
from runner.spec.numbering import Numbering
from runner.spec.resources import Resources
from runner.spec.sweep import Sweep

Seed = Annotated[Whole, Field(ge=0, lt=2**63)]

_REHEARSAL = 60  # seconds


class Outline(Table):
    """The top level of a spec. Its tables are checked once for each sweep point."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    description: str | None = None
    seed: Seed = 0
    macroreplications: Count = 1
    timeout: Positive | None = Field(default=None, description="Seconds after which a trial fails.")
    resources: Resources = Field(default_factory=Resources)
    problem: dict[str, Any] | None = None
    problems: Annotated[list[dict[str, Any]], Field(min_length=1)] | None = None
    methods: Annotated[list[dict[str, Any]], Field(min_length=1)]
    evaluation: dict[str, Any] = {}
    sweep: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _no_key_of_the_problem(cls, data: dict[str, Any]) -> dict[str, Any]:
        for key in (key for key in data if key not in cls.model_fields):
            for whole in keys.flattened({"problem": data.get("problem")}):
                if whole.endswith(f".{key}"):
                    raise Fault(key, f"no such key here. Did you mean {whole}?")
        return data

    @model_validator(mode="after")
    def _one_problem_or_a_suite(self) -> Self:
        if self.problem is None and not self.problems:
            raise Fault("problem", "is missing")
        if self.problem is not None and self.problems:
            raise Fault("problems", "give [problem] or [[problems]], not both")
        suite.check_names(self.problems or [])
        return self


@dataclass(frozen=True)
class Setup:
    """One method at one sweep point, with every default filled in."""

    problem: Problem
    method: Method
    evaluation: Evaluation
    seed: int
    point: dict[str, Any]
    method_cautions: list[Caution]  # found before the defaults hide what was given

    @property
    def problem_name(self) -> str | None:
        return self.point.get("problem")


@dataclass(frozen=True)
class Trial:
    number: int
    macroreplication: int
    setup: Setup


class Study:
    """Checks every sweep point when it is made, and keeps none: its memory does not grow with the sweep."""

    def __init__(self, source: reading.Source) -> None:
        self.source = source
        self._reader = Reader(source.folder)
        try:
            self.outline = Outline.parse(source.data)
            self.name = self.outline.name or source.stem
            self.method_names = keys.method_names(source.data)
            self.sweep = Sweep(source.data, keys.flattened(self.outline.sweep))
            self.size = self._count()
            self._survey()
        except InputError as error:
            raise source.error(error) from None

    @classmethod
    def load(cls, spec: reading.SpecLike, settings: Iterable[str] = ()) -> "Study":
        """From the user's hands, so it warns. A study that is read back from a run does not."""
        source = reading.read(spec)
        study = cls(replace(source, data=keys.with_settings(source.data, settings)))
        study._rehearse()
        for caution in study.cautions:
            warn(str(caution))
        return study

    def _rehearse(self) -> None:
        """A function that is too slow for this shows its faults in the trials."""
        with contextlib.suppress(TimeLimit), alarm(deadline_after(min(self.outline.timeout or 1e9, _REHEARSAL))):
            for setup in self._rehearsals.values():
                try:
                    setup.problem.rehearse()
                except Fault as fault:
                    raise self.source.error(fault.inside(suite.key_of(setup.problem_name))) from None

    def _count(self) -> int:
        own = sum(map(self.sweep.size, range(len(self.method_names))))
        size = self.outline.macroreplications * self.sweep.size(None) * own
        if size > limits.TRIALS:
            raise InputError(
                f"methods × sweep × macroreplications make {size:,} trials; the limit is {limits.TRIALS:,}"
            )
        return size

    def setups(self) -> Iterator[Setup]:
        point: dict[str, Any] = {}
        problem, parsed = None, None
        try:
            for common, data in self.sweep.points(self.source.data, None):
                point = common
                if problem is None or data["problem"] is not parsed:
                    problem, parsed = parse_problem(data["problem"], self.source.folder, self._reader), data["problem"]
                evaluation = problem.checked_evaluation(Evaluation.parse(data.get("evaluation", {}), "evaluation"))
                seed = Outline.parse(data).seed if "seed" in common else self.outline.seed
                for index in range(len(self.method_names)):
                    for own, changed in self.sweep.points(data, index):
                        point = common | own
                        method, cautions = self._method(changed["methods"][index], index, problem)
                        yield Setup(problem, method, evaluation, seed, point, cautions)
        except Fault as fault:
            found = suite.placed(fault, point.get("problem"))
            where = ", ".join(f"{key} = {shown(value)}" for key, value in point.items() if key != "problem")
            raise (Fault(found.key, f"{found.problem} (in the sweep, at {where})") if where else found) from None

    def _method(self, data: dict[str, Any], index: int, problem: Problem) -> tuple[Method, list[Caution]]:
        name = self.method_names[index]
        key = f"methods.{name}" if data.get("name") or name in METHODS else f"methods[{index}]"
        method = parse_kind(METHODS, data, key, reader=self._reader)
        if self.method_names.index(name) < index:
            raise Fault(key, f"two methods are called {name!r}; give one a `name` of its own")
        if reason := method.refusal(problem):
            fitting = [kind for kind, other in METHODS.items() if not other.refusal(problem)]
            raise Fault(
                key,
                f"{method.kind} does not fit this problem: {reason}. Methods that fit: {', '.join(fitting)}",
            )
        try:
            return method.with_defaults(name=name).suited_to(problem), method.cautions(problem)
        except Fault as fault:
            raise fault.inside(key) from None

    def _survey(self) -> None:
        """Check each setup, and note what the whole study needs."""
        self.memory = 0
        self.runs_user_code = self.has_user_method = False
        self.state_columns: dict[str, None] = {}
        self.files: dict[str, str] = {}
        self.spare_files: set[str] = set()
        self._rehearsals: dict[Hashable, Setup] = {}
        filling = Filling()
        every = [key.removeprefix("problem") for key in self.sweep.values if key.startswith("problem.")]
        swept = [*self.sweep.values, *(suite.key_of(name) + key for name in self.sweep.problems for key in every)]
        last, tally = None, Tally(swept)
        for setup in self.setups():
            method, problem = setup.method, setup.problem
            self.memory = max(self.memory, int(method.memory(problem)))
            self.state_columns |= dict.fromkeys(method.state_columns)
            filling.add(f"methods.{method.name}", method)
            tally.add(f"methods.{method.name}", setup.method_cautions)
            if last is None or last.evaluation is not setup.evaluation:
                filling.add(key := suite.key_of(setup.problem_name), problem)
                filling.add("evaluation", setup.evaluation)
                self.runs_user_code |= problem.runs_user_code()
                if rehearsal := problem.rehearsal():
                    self._rehearsals.setdefault(rehearsal, setup)
                tally.add(key, problem.cautions())
                tally.add("evaluation", setup.evaluation.cautions())
                self._note_files(problem.file_digests(), problem.spare_files())
            if function := method.user_function():
                self.runs_user_code = self.has_user_method = True
                self._note_files(digests(function), spare_modules(function))
            last = setup
        self.cautions = list(tally)
        self.filled = filling.spec(self.outline.model_dump() | {"name": self.name, "sweep": self.sweep.values})

    def files_of(self, setup: Setup) -> dict[str, str]:
        """By their paths from the spec's folder, each with a digest of its content."""
        return self._relative(setup.problem.file_digests() | digests(setup.method.user_function()))

    def _note_files(self, watched: dict[str, str], spare: Iterable[str]) -> None:
        self.files |= self._relative(watched)
        self.spare_files |= {os.path.relpath(path, self.source.folder) for path in spare}

    def _relative(self, files: dict[str, str]) -> dict[str, str]:
        return {os.path.relpath(path, self.source.folder): digest for path, digest in files.items()}

    def trials(self, numbering: Numbering, finished: Container[int] = ()) -> Iterator[Trial]:
        for setup, numbers in zip(self.setups(), numbering.by_setup(), strict=True):
            for macroreplication, number in enumerate(numbers):
                if number not in finished:
                    yield Trial(number, macroreplication, setup)
