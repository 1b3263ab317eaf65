"""The two ways in which racnet gives up: bad input, and a run that broke.

An error keeps its parts apart, so that code can use one of them without searching the sentence.
"""

import copyreg
import errno
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, Self

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BIDI_CONTROLS = (0x061C, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A))
_BIDI_ESCAPES = {code: f"\\u{code:04x}" for code in _BIDI_CONTROLS}


class Text(str):
    """Text that names an option. It reads as for Python, and also knows the command's spelling.

    Join it to other text with `+`. An f-string would keep Python's spelling alone.
    """

    with_flags: str

    def __add__(self, other: str) -> "Text":
        return _text(f"{self}{other}", self.with_flags + spell(other, flags=True))

    def __radd__(self, other: str) -> "Text":
        return _text(f"{other}{self}", other + self.with_flags)


def _text(for_python: str, with_flags: str) -> Text:
    text = Text(for_python)
    text.with_flags = with_flags
    return text


def option(flag: str, argument: str = "") -> Text:
    """An option in a message: --join-timeout for the command, and `join_timeout` for Python."""
    return _text(f"`{argument or flag.removeprefix('--').replace('-', '_')}`", flag)


def spell(text: str, *, flags: bool) -> str:
    """Return plain text, in which options are the command's flags or else Python's arguments."""
    return text.with_flags if flags and isinstance(text, Text) else str(text)


class _Error(Exception):
    """It reads "origin: key: cause; hint", without the parts that it lacks.

    The origin is a file, or a scenario's name. A cause may also be given with its hint included.
    """

    origin = key = cause = hint = ""

    def __init__(self, cause: str = "", *, origin: str = "", key: str = "", hint: str = "") -> None:
        self.origin, self.key, self.hint = origin, key, hint
        self.cause = cause if isinstance(cause, str) else str(cause)
        super().__init__(self.message)

    @classmethod
    def of(cls, error: "_Error", **changes: str) -> Self:
        """Make an error of this class from the parts of another, some of them changed."""
        copy = cls.__new__(cls)
        vars(copy).update(vars(error), **changes)
        copy.args = (copy.message,)
        return copy

    @property
    def explanation(self) -> str:
        """The cause and the hint."""
        return self.cause + "; " + self.hint if self.hint else self.cause

    @property
    def message(self) -> str:
        """The whole sentence. Unlike `str(error)`, it can still be spelt with flags."""
        text = self.key + ": " + self.explanation if self.key else self.explanation
        return self.origin + ": " + text if self.origin else text

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling would otherwise pass the whole sentence to a subclass's constructor.
        return copyreg.__newobj__, (type(self), *self.args), vars(self)  # type: ignore


class InputError(_Error, ValueError):
    """Something that the user gave cannot be used."""

    key_is_unknown = False

    @property
    def message(self) -> str:
        text = super().message
        return _text(printable(text), printable(spell(text, flags=True)))


class BadKey(InputError):
    """A fault in one key of a table. Its caller adds the path of the table, and the file."""

    def __init__(self, key: str, cause: str, hint: str = "", *, unknown: bool = False) -> None:
        super().__init__(cause, key=key, hint=hint)
        self.key_is_unknown = unknown


class InfeasibleError(InputError):
    """No policy can give every plant its required rate."""

    def __init__(self, cause: str = "", *, warnings: Iterable[str] = (), **parts: str) -> None:
        self.warnings = list(warnings)
        super().__init__(cause, **parts)

    @property
    def explanation(self) -> str:
        text = self.cause + " (" + self.hint + ")" if self.hint else self.cause
        # A warning may name the cause, such as a wrong unit.
        return text + "".join(f"\nWarning: {warning}" for warning in self.warnings)


class RunError(_Error, RuntimeError):
    """A run, or a node's part in one, could not go on."""


def write_failure(error: OSError, cause: str, hint: str, origin: str = "") -> InputError | RunError:
    """Return the error for a failed write. The hint is for a bad path; a full disk is no input."""
    if error.errno in _NO_ROOM:
        return RunError(cause, origin=origin, hint="free some space")
    return InputError(cause, origin=origin, hint=hint)


def escape_bidi(text: str) -> str:
    """Write out the characters that would reorder the text around them, such as U+202E."""
    return text if text.isascii() else text.translate(_BIDI_ESCAPES)


def printable(text: str) -> str:
    """Write out escapes, so that text from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the hint for a name that is not among `known`: the nearest one, or else all."""
    by_lower_case = {name.lower(): name for name in known}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    names = list(by_lower_case.values())
    if not names:
        return "remove it"
    return f"use one of: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}"


def check_seconds(flag: str, seconds: float) -> None:
    if not 0.1 <= seconds <= 1e6:
        raise InputError(f"is {seconds:g}", key=option(flag), hint="give from 0.1 to 1e6 seconds")
