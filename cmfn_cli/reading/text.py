"""Files as people save them, and text that remembers where each character came from."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cmfn_cli.errors import InputError, Place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDS = re.compile("\r\r\n|\r\n|[\r\x85\u2028\u2029]")
_ODD_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\u2061\ufeff\xad\x1a]")


def read_bytes(path: Path, limit: int) -> bytes:
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError("no such file", place, _similar_file(path)) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}", place) from None
    if len(content) > limit:
        raise InputError(f"the file is larger than the limit of {limit:,} bytes", place)
    return content


def _similar_file(path: Path) -> str:
    import difflib

    try:
        near = difflib.get_close_matches(path.name, [entry.name for entry in path.parent.iterdir()], n=1)
    except OSError:
        return ""
    return f"Did you mean '{path.parent / near[0]}'?" if near else ""


def decode(content: bytes, name: str) -> str:
    """Text with plain line ends and spaces, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:400].count(0) > len(content[:400]) / 4:
        encoding = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file is damaged: it is not valid {encoding}", Place(name)) from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file", Place(name), "Save it as plain text in UTF-8.")
    return _INVISIBLE.sub("", _ODD_SPACES.sub(" ", _LINE_ENDS.sub("\n", text.rstrip("\0"))))


@dataclass(frozen=True)
class Source:
    name: str
    content: str

    def place(self, offset: int) -> Place:
        offset = min(offset, len(self.content))
        start = self.content.rfind("\n", 0, offset) + 1
        line = self.content[start:].split("\n", 1)[0]
        return Place(self.name, self.content.count("\n", 0, offset) + 1, offset - start + 1, line)


@dataclass(frozen=True)
class Text:
    value: str
    source: Source
    offsets: tuple[int, ...]  # one for each character, and one for the end
    lost_prime: bool = False  # YAML read two primes inside single quotes as one

    @staticmethod
    def given(value: str, origin: str) -> "Text":
        """Text from an option or an argument."""
        return Text(value, Source(origin, value), tuple(range(len(value) + 1)))

    @property
    def place(self) -> Place:
        return self.place_of(0)

    def place_of(self, index: int) -> Place:
        return self.source.place(self.offsets[min(index, len(self.value))])

    def typed(self, index: int) -> str:
        """The character in the source that this one stands for."""
        return self.source.content[self.offsets[index] : self.offsets[index] + 1]

    def is_spaced(self, index: int) -> bool:
        """Whether the writer left a space before this character; rewriting adds spaces of its own."""
        before = len(self.value[:index].rstrip()) - 1
        gap = self.source.content[self.offsets[max(before, 0)] : self.offsets[index]]
        return gap[-1:].isspace()

    def with_line_breaks(self) -> "Text":
        """The text with the line breaks that YAML folded into spaces."""
        content, offsets = self.source.content, self.offsets
        return self.sub(" ", lambda gap: "\n" if "\n" in content[offsets[gap.start()] : offsets[gap.end()]] else " ")

    def error(self, cause: str, remedy: str = "", index: int = 0) -> InputError:
        return InputError(cause, self.place_of(index), remedy)

    def part(self, start: int, end: int | None = None) -> "Text":
        """A slice without its surrounding spaces."""
        piece = self.value[start:end]
        start += len(piece) - len(piece.lstrip())
        piece = piece.strip()
        return Text(piece, self.source, self.offsets[start : start + len(piece) + 1], self.lost_prime)

    def split(self, separator: str) -> list["Text"]:
        """The parts between matches of a pattern that lie outside brackets."""
        cuts = [match for match in re.finditer(separator, self.value) if self.depth(match.start()) == 0]
        starts = [0, *(cut.end() for cut in cuts)]
        ends = [*(cut.start() for cut in cuts), len(self.value)]
        return [self.part(start, end) for start, end in zip(starts, ends, strict=True)]

    def depth(self, index: int) -> int:
        return sum(self.value.count(mark, 0, index) * step for mark, step in zip("([)]", (1, 1, -1, -1), strict=True))

    def sub(self, pattern: str, replacement: str | Callable[[re.Match[str]], str]) -> "Text":
        """Like re.sub; new characters point at the start of what they replace."""
        pieces, done = [], 0
        offsets: list[int] = []
        for match in re.finditer(pattern, self.value):
            new = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
            if new != match[0]:
                pieces += [self.value[done : match.start()], new]
                offsets += [*self.offsets[done : match.start()], *[self.offsets[match.start()]] * len(new)]
                done = match.end()
        return Text("".join(pieces) + self.value[done:], self.source, (*offsets, *self.offsets[done:]), self.lost_prime)

    def joined(self, glue: str, other: "Text") -> "Text":
        offsets = (*self.offsets[:-1], *[self.offsets[-1]] * len(glue), *other.offsets)
        return Text(self.value + glue + other.value, self.source, offsets, self.lost_prime or other.lost_prime)
