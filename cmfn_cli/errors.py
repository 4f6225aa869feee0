"""The one error that bad input raises, and the place it points at."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_SHOWN_WIDTH = 160
_ALIKE = 0.76  # difflib's ratio: above the 0.75 of two four-letter words that share three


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
        self.warnings: tuple[str, ...] = ()  # doubts about what was read before, which may be the real cause

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}", *self.place.excerpt()] if self.place else [self.cause]
        lines += [self.remedy, *(f"warning: {warning}" for warning in self.warnings)]
        return "\n".join(printable(line) for line in lines if line)


class TooSlowToRead(InputError):
    """Reading a problem took up all the time allowed."""


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or change its colours."""
    return "".join(character if character.isprintable() else "?" for character in text)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word may be a slip for, or short for."""
    word = word[:80].lower()
    valid = {choice.lower(): choice for choice in reversed(list(choices))}
    plausible = [choice for choice in valid if _is_slip(word, choice)]
    near = difflib.get_close_matches(word, plausible, n=1, cutoff=0) or difflib.get_close_matches(
        word, valid, n=1, cutoff=_ALIKE
    )
    return valid[near[0]] if near else None


def _is_slip(word: str, choice: str) -> bool:
    """Whether they differ by one letter, by a swap of two, or by an ending. Single letters are all alike."""
    shorter, longer = sorted([word, choice], key=len)
    if len(shorter) < 2:
        return word == choice or longer == 2 * shorter
    if len(word) > 2 and choice.startswith(word):
        return True
    start = next((index for index, letter in enumerate(shorter) if letter != longer[index]), len(shorter))
    short, long = shorter[start:], longer[start:]
    return long[1:] in (short, short[1:]) or long == short[1::-1] + short[2:]


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy naming the nearest valid choice, or else all of them."""
    valid = list(dict.fromkeys(choices))
    if near := nearest(word, valid):
        return f"Did you mean '{near}'?"
    return "Choose from: " + ", ".join(valid[:30]) + "." if valid else ""
