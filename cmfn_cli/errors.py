"""The one error that bad input raises, and the place it points at."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_SHOWN_WIDTH = 160


@dataclass(frozen=True)
class Place:
    """A position in a file or an option; lines and columns count from 1, and 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file

    def excerpt(self) -> list[str]:
        """The line itself, with a caret under the column."""
        if not self.text.strip():
            return []
        start = max(0, self.column - _SHOWN_WIDTH + 20)
        return ["    " + self.text[start : start + _SHOWN_WIDTH], " " * (3 + max(self.column, 1) - start) + "^"]


class InputError(ValueError):
    """Something the user can mend: it names the place, the cause and, where there is one, a remedy."""

    def __init__(self, cause: str, place: Place | None = None, remedy: str = "") -> None:
        super().__init__(cause, place, remedy)
        self.cause, self.place, self.remedy = cause, place, remedy

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}", *self.place.excerpt()] if self.place else [self.cause]
        return "\n".join(printable(line) for line in [*lines, self.remedy] if line)


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or change its colours."""
    return "".join(character if character.isprintable() else "?" for character in text)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy naming the nearest valid choice, or else all of them."""
    valid = list(dict.fromkeys(choices))
    same = [choice for choice in valid if choice.lower() == word.lower()]
    if near := same or difflib.get_close_matches(word[:80], valid, n=1, cutoff=0.5):
        return f"Did you mean '{near[0]}'?"
    return "Choose from: " + ", ".join(valid[:30]) + "." if valid else ""
