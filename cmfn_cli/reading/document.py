"""YAML as plain text, lists and tables with positions; YAML's own guesses at types never apply."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import yaml

from cmfn_cli import limits
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.reading.latex import ESCAPED_COMMAND, LATEX_CAUSE, LATEX_REMEDY
from cmfn_cli.reading.text import Source, Text

_HIDDEN_COMMA = "\ue000"
_BETWEEN = r";|,(?=[^=]*[(_'][^=]*=)(?=\s*[^\W\d][\w']*\()"  # two statements on one line
_INFINITY = r"(?:\.?[iI]nf(?:inity)?|∞|oo) *"
_HALF_OPEN = rf"(?<=: )(?:\[[^][()\n]*, *\+?{_INFINITY}\)|\( *[-−]{_INFINITY},[^][()\n]*\])"  # [0, inf) is no YAML
DECIMAL_COMMA = "Write decimals with a point, as in 0.5."


@dataclass(frozen=True)
class Items:
    items: tuple["Node", ...]
    start: Text
    inline: bool = False


@dataclass(frozen=True)
class Table:
    entries: tuple[tuple[Text, "Node"], ...]
    start: Text


Node = Text | Items | Table


def place_of(node: Node) -> Place:
    return node.place if isinstance(node, Text) else node.start.place


def load(name: str, content: str) -> Node:
    step = min(map(len, re.findall(r"(?m)^( +)[^\s#]", content)), default=4)  # a tab is one level of indentation
    content = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(step), content).replace("\t", " ")
    source = Source(name, content)
    content = re.sub(_HALF_OPEN, lambda interval: f"[{interval[0][1:-1]}]", content)
    try:
        events = yaml.parse(_hide_commas(content), Loader=yaml.BaseLoader)
        documents = [node for node in _Builder(source, events).documents() if not is_blank(node)]
    except yaml.MarkedYAMLError as error:
        raise _explained(error, source) from None
    except yaml.reader.ReaderError as error:
        raise InputError("a control character is in the text", source.place(error.position), "Delete it.") from None
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("a backslash escape is not valid", source.place(max(content.find("\\"), 0))) from None
    if not documents:
        raise InputError("the file is empty", source.place(0), "Start from an example: cmfn new laplace")
    if len(documents) > 1:
        raise InputError("a second document starts here", place_of(documents[1]), "Keep one problem to a file.")
    return documents[0]


def _hide_commas(content: str) -> str:
    """Keep YAML from splitting `[u(0, t) = 0]` at the comma."""
    characters, depth = list(content), 0
    for index, character in enumerate(content):
        depth = 0 if character == "\n" else max(0, depth + (character == "(") - (character == ")"))
        if character == "," and depth:
            characters[index] = _HIDDEN_COMMA
    return "".join(characters)


def _explained(error: yaml.MarkedYAMLError, source: Source) -> InputError:
    unclosed = (
        "flow" in (error.context or "") or "quoted" in (error.context or "") or "simple key" in (error.context or "")
    )
    mark = (error.context_mark if unclosed else error.problem_mark) or error.problem_mark
    place = source.place(mark.index if mark else 0)
    if re.search(r"\\[A-Za-z]{2}", place.text) and not re.search(r"[A-Za-z]:\\|\.csv", place.text):
        return InputError(LATEX_CAUSE, place, LATEX_REMEDY)
    if re.search(r"(^|[-:\[,]\s*)'[^']*'\s*[^\s,\]}#]", place.text.strip()):
        return InputError("a prime ends the single quotes early", place, "Remove the quotes, or use double quotes.")
    if re.search(r"[-:] +[|*>&%@`]", place.text):
        return InputError("YAML gives this first character a meaning", place, "Put the text in double quotes.")
    remedy = "Check the brackets and quotes, the indentation, and that a space follows each colon and dash."
    return InputError(f"not valid YAML: {error.problem}", place, remedy)


class _Builder:
    def __init__(self, source: Source, events: Iterator[Any]) -> None:
        self.source, self.events = source, events
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.count = 0

    def documents(self) -> Iterator[Node]:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                yield self.node(event, 0)

    def node(self, event: Any, depth: int) -> Node:
        start = Text("", self.source, (event.start_mark.index,))
        before = self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise start.error(f"'*{event.anchor}' refers to no anchor", "An expression cannot start with '*'.")
            node, weight = self.anchors[str(event.anchor)]
            self.count += weight
        elif event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|seq|map)", event.tag):
            raise start.error("YAML tags are not supported", "Remove the text that starts with '!'.")
        elif depth > limits.YAML_DEPTH:
            raise start.error(f"the nesting is deeper than the limit of {limits.YAML_DEPTH}")
        else:
            node = self.scalar(event) if isinstance(event, yaml.ScalarEvent) else self.collection(event, start, depth)
            self.count += 1 + (len(node.value) // 100 if isinstance(node, Text) else 0)
            if event.anchor:
                self.anchors[event.anchor] = node, self.count - before
        if self.count > limits.YAML_NODES:
            raise start.error(f"the file has more than the limit of {limits.YAML_NODES:,} values, counting aliases")
        return node

    def scalar(self, event: Any) -> Text:
        value = event.value.replace(_HIDDEN_COMMA, ",")
        content = self.source.content
        position = event.start_mark.index + bool(event.style)
        end = event.end_mark.index
        if event.style == '"' and ESCAPED_COMMAND.search(content[position - 1 : end]):
            value = content[position : end - 1]  # YAML would turn \nu into a new line and u
        offsets = []
        for character in value:
            found = content.find(character, position, end) if not character.isspace() else -1
            offsets.append(found if found >= 0 else position)
            position = found + 1 if found >= 0 else position
        return Text(value, self.source, (*offsets, position), event.style == "'" and "'" in value).part(0)

    def collection(self, event: Any, start: Text, depth: int) -> Node:
        children = []
        while not isinstance(following := next(self.events), yaml.CollectionEndEvent):
            children.append(self.node(following, depth + 1))
        if isinstance(event, yaml.SequenceStartEvent):
            return Items(tuple(children), start, bool(event.flow_style))
        entries: dict[str, tuple[Text, Node]] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key, Text):
                raise InputError("a key must be a name", place_of(key), "Put a space after each colon.")
            if event.flow_style and is_blank(value) and key.value[:1].isdigit() and not re.search("[<>≤≥]", key.value):
                raise key.error("this looks like a decimal comma", DECIMAL_COMMA)
            if key.value in entries:
                raise duplicate(key, entries[key.value][0])
            entries[key.value] = key, value
        return Table(tuple(entries.values()), start)


def duplicate(key: Text, first: Text) -> InputError:
    return key.error(f"'{key.value}' is given twice; the first is on line {first.place.line}", "Keep one of them.")


def is_blank(node: Node) -> bool:
    return isinstance(node, Text) and node.value in ("", "~", "null")


def as_text(node: Node, what: str) -> Text:
    if isinstance(node, Text) and node.value:
        return node
    if isinstance(node, Text):
        raise node.error(f"{what} is missing")
    remedy = "Remove the colon, or check the indentation." if isinstance(node, Table) else "Use round brackets."
    raise InputError(f"{what} must be a single value", place_of(node), remedy)


def as_list(node: Node) -> list[Node]:
    items = node.items if isinstance(node, Items) else [node]
    return [item for item in items if not is_blank(item)]


def as_names(node: Node | None, what: str) -> list[Text]:
    """Names given as a list, or on one line between commas."""
    return [name for item in as_list(node) for name in as_text(item, what).split(",") if name.value] if node else []


def _unfolded(text: Text, listed: bool) -> list[Text]:
    """YAML joins lines that lack a dash, or are indented too far, which would make one equation of two."""
    content, offsets = text.source.content, text.offsets
    breaks = [index for index in range(1, len(text.value)) if "\n" in content[offsets[index - 1] : offsets[index]]]
    starts = [0]
    for start, end in pairwise([*breaks, len(text.value)]):
        words = text.part(start, end).value
        if "=" in text.value[starts[-1] : start] and "=" in words and not re.match(r"=|(where|on|for|at)\b", words):
            starts.append(start)
    first, *others = (text.part(start, end) for start, end in pairwise([*starts, len(text.value)]))
    for line in others:
        if re.match("[-–—−•]", line.value) and not (listed and line.value.startswith("- ")):
            raise line.error(
                "it is ambiguous whether this dash is a minus sign", "Start each item with '-' and a space."
            )
    return [first, *(line.part(2) if line.value.startswith("- ") else line for line in others)]


def as_statements(node: Node | None, what: str) -> list[Text]:
    """Equations, one to an item or to a line of a block."""
    statements: list[Text] = []
    for item in as_list(node) if node else []:
        if isinstance(item, Items) and not item.inline and len(item.items) == 1:
            if item.start.place.line != place_of(item.items[0]).line:
                raise item.start.error(f"{what} is nested in a second list", "Remove the extra dash.")
            statements.append(item.start.joined("-", as_text(item.items[0], what)))  # `- - u_xx`: a minus sign
            continue
        for text in (
            part for line in _unfolded(as_text(item, what), item is not node) for part in line.split(_BETWEEN)
        ):
            if statements and "=" not in text.value and isinstance(node, Items) and node.inline:
                statements[-1] = statements[-1].joined(", ", text)  # `on hole, rim` inside brackets
            elif text.value:
                statements.append(text)
    return statements


def as_entries(node: Node | None, what: str) -> list[tuple[Text, Node]]:
    """Names with values, written as a table, as a list of tables, or as `name = value`."""
    if isinstance(node, Table):
        for key, value in node.entries:
            if is_blank(value) and ":" in key.value:
                raise key.error("a space must follow the colon", index=key.value.index(":"))
        return list(node.entries)
    entries: list[tuple[Text, Node]] = []
    for item in as_list(node) if node else []:
        if isinstance(item, Table):
            entries += item.entries
        elif isinstance(item, Text) and len(sides := item.split("=")) == 2:
            entries.append((sides[0], sides[1]))
        else:
            raise InputError(
                f"{what} must be written as 'name: value'", place_of(item), "A space must follow the colon."
            )
    return entries


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]+", "", word.lower()).removesuffix("s")


def as_options(node: Node, what: str, choices: Mapping[str, tuple[str, ...]]) -> dict[str, Node]:
    """A table's values under their proper keys; each choice lists its synonyms."""
    found: dict[str, tuple[Text, Node]] = {}
    for key, value in as_entries(node, what):
        proper = proper_key(key, what, choices)
        if proper in found:
            raise duplicate(key, found[proper][0])
        found[proper] = key, value
    return {proper: value for proper, (_, value) in found.items() if not is_blank(value)}


def proper_key(key: Text, what: str, choices: Mapping[str, tuple[str, ...]]) -> str:
    for proper, synonyms in choices.items():
        if _plain(key.value) in map(_plain, (proper, *synonyms)):
            return proper
    raise key.error(f"'{key.value}' is not a key of {what}", suggest(key.value, choices))


def required(options: Mapping[str, Node], key: str, owner: Node, example: str) -> Node:
    if key not in options:
        raise InputError(f"'{key}' is missing", place_of(owner), f"Add it, as in: {example}")
    return options[key]
