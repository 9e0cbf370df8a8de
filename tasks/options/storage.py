"""A policy as named arrays, and back. The names are part of the run's format."""

import dataclasses
from collections import defaultdict
from typing import Any

from tasks.arrays import Array
from tasks.options.fitted import TimingRule, ValueRule
from tasks.options.models.model import Model
from tasks.options.policies import Policy, Regions, SlopedBoundary
from tasks.regression.cells import Cells
from tasks.regression.gaussian_process import Expansion
from tasks.regression.mars import Hinges
from tasks.regression.network import Network
from tasks.regression.polynomial import Polynomial
from tasks.regression.surface import Constant

_LESSON = "pilot/"
_RULES: dict[str, Any] = {"timing": TimingRule, "value": ValueRule}
_PARTS: dict[str, Any] = {
    "regions": Regions,
    "sloped": SlopedBoundary,
    "constant": Constant,
    "polynomial": Polynomial,
    "cells": Cells,
    "hinges": Hinges,
    "network": Network,
    "expansion": Expansion,
}
_NAMES = {kind: name for name, kind in (_RULES | _PARTS).items()}


def part_arrays(part: Any) -> dict[str, Array]:
    """{"polynomial/coefficients": ...}"""
    return {f"{_NAMES[type(part)]}/{field.name}": getattr(part, field.name) for field in dataclasses.fields(part)}


def part_of(arrays: dict[str, Array]) -> Any:
    kind = next(iter(arrays)).partition("/")[0]
    return _PARTS[kind](**{name.partition("/")[2]: array for name, array in arrays.items()})


def arrays_of(policy: Policy) -> dict[str, Array]:
    """A rule's arrays are named "timing/<date>/<surface>/<array>"."""
    if not isinstance(policy, TimingRule | ValueRule):
        return part_arrays(policy)
    return {
        f"{_NAMES[type(policy)]}/{date}/{name}": array
        for date, surface in enumerate(policy.surfaces)
        for name, array in part_arrays(surface).items()
    }


def policy_of(arrays: dict[str, Array]) -> Policy:
    kind = next(iter(arrays), "timing").partition("/")[0]  # a European option's rule has no arrays
    if kind not in _RULES:
        return part_of(arrays)
    dates: dict[int, dict[str, Array]] = defaultdict(dict)
    for name, array in arrays.items():
        _, date, rest = name.split("/", 2)
        dates[int(date)][rest] = array
    return _RULES[kind](tuple(part_of(dates[date]) for date in sorted(dates)))


def lesson_arrays(model: Model) -> dict[str, Array]:
    return {_LESSON + name: array for name, array in model.lessons().items()}


def parted(arrays: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """A trial's arrays as those of its policy, and its model's lessons."""
    lessons = {name.removeprefix(_LESSON): array for name, array in arrays.items() if name.startswith(_LESSON)}
    return {name: array for name, array in arrays.items() if not name.startswith(_LESSON)}, lessons
