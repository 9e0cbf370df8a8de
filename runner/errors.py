"""Errors that are the user's to mend, and the words for them."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place, what was found and what is allowed."""


class Fault(InputError):
    """Bad input at a key. Each table that it passes on the way out adds its own name to the key."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def inside(self, table: str) -> "Fault":
        return Fault(".".join(filter(None, (table, self.key))), self.problem)


class StorageError(OSError):
    """A run's folder could not be written or read while the run was under way."""


class InputWarning(UserWarning):
    """Input that is allowed, but has no effect or is probably not what was meant. The message says why."""


def warn(message: str) -> None:
    """Python shows it as any warning; the command prints each message once, on stderr."""
    warnings.warn(message, InputWarning, stacklevel=2)


def shown(value: object) -> str:
    """A value as a message quotes it: short, and without control characters."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: object, allowed: Iterable[str]) -> str:
    """ "Did you mean ...? Allowed: ..." """
    names = list(allowed)
    lowered = {name.lower(): name for name in reversed(names)}
    close = [lowered[name] for name in difflib.get_close_matches(str(word)[:100].lower(), lowered, 1, 0.6)]
    close = close or [name for name in names if len(str(word)) > 2 and name.startswith(str(word).lower())]
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Allowed: {', '.join(names)}"
