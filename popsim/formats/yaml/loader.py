"""Plain data from the events of PyYAML's parser.

Building it here, not in PyYAML's constructor, gives YAML 1.2 values, the line of each key, and
limits that act before the work is done. No tag is honoured, so no text can make an object.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from popsim.errors import InputError, KeyPath
from popsim.formats import limits
from popsim.formats.numbers import check_points
from popsim.formats.text import excerpt
from popsim.formats.yaml.commas import Item, ambiguous_list, could_be_decimal, cut_expression
from popsim.formats.yaml.scalars import resolve
from popsim.formats.yaml.source import TABS, TOO_DEEP, YamlText, malformed_entry, prepare

# PyYAML's wheels include libyaml, whose parser is some twenty times faster.
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def load(text: str, name: str) -> tuple[Any, dict[KeyPath, int]]:
    """The data in `text`, and the line (from 1) of each key and list item."""
    source = prepare(text, name)
    builder = _Builder(source, yaml.parse("\n".join(source.lines), Loader=_PARSER))
    try:
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        complaint = " ".join(filter(None, [error.problem, error.context]))
        line = error.problem_mark.line if error.problem_mark else 0
        start = error.context_mark.line if error.context_mark else line
        raise source.syntax_error(complaint, start, line, builder.flow_depth > 0) from None
    except UnicodeError:
        raise InputError("holds an escape that is not a character.", where=name) from None


class _Anchor(NamedTuple):
    value: Any
    values: int
    characters: int


class _Builder:
    def __init__(self, source: YamlText, events: Iterator[Any]) -> None:
        self.source = source
        self.events = events
        self.lines: dict[KeyPath, int] = {}
        self.typed: dict[KeyPath, str] = {}  # the values that may be numbers with a mark
        self.anchors: dict[str, _Anchor] = {}
        self.values = 0
        self.characters = 0
        self.flow_depth = 0

    def document(self) -> Any:
        data = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent) or _is_empty(event):
                continue
            if self.values:
                cause = "starts a second document. Remove the --- above it, or split the file."
                raise self.refuse(cause, event)
            data = self.node(event, ())
        return data

    def refuse(self, cause: str, event: Any, at: KeyPath = ()) -> InputError:
        return self.source.error(cause, event.start_mark.line, at)

    def node(self, event: Any, at: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, at)
        values, characters = self.values, self.characters
        self.admit(event, at)
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, at)
            if "," in event.value or isinstance(value, float):
                self.typed[at] = event.value
        else:
            self.flow_depth += bool(event.flow_style)
            is_list = isinstance(event, yaml.SequenceStartEvent)
            value = self.sequence(event, at) if is_list else self.mapping(at)
            self.flow_depth -= bool(event.flow_style)
        if event.anchor:
            self.anchors[event.anchor] = _Anchor(
                value, self.values - values, self.characters - characters
            )
        return value

    def admit(self, event: Any, at: KeyPath) -> None:
        """The checks that every key and value must pass."""
        if not self.flow_depth and event.start_mark.line in self.source.tab_indented:
            is_whole_flow = not at and getattr(event, "flow_style", False)
            if not is_whole_flow:
                raise self.refuse(TABS, event)
        if event.tag:
            cause = "has a YAML tag, which popsim does not read. Remove it, or quote the text."
            raise self.refuse(cause, event, at)
        self.count(1, len(getattr(event, "value", "")), len(at), event, at)

    def count(self, values: int, characters: int, depth: int, event: Any, at: KeyPath) -> None:
        self.values += values
        self.characters += characters
        if depth > limits.NESTING:
            raise self.refuse(TOO_DEEP, event, at[:3])
        if self.values > limits.DOCUMENT_VALUES or self.characters > limits.DOCUMENT_BYTES:
            cause = (
                f"takes the file past the limit of {limits.DOCUMENT_VALUES:,} values or "
                f"{limits.DOCUMENT_BYTES:,} characters, counting what aliases repeat. "
                "Put long lists in a table file."
            )
            raise self.refuse(cause, event, at)

    def alias(self, event: Any, at: KeyPath) -> Any:
        if event.anchor not in self.anchors:
            name = excerpt(event.anchor)
            cause = f"uses *{name}, but no &{name} is complete above it. Define it, or use quotes."
            raise self.refuse(cause, event, at)
        value, values, characters = self.anchors[event.anchor]
        self.count(values, characters, len(at) + _depth(value), event, at)
        return copy.deepcopy(value)

    def scalar(self, event: Any, at: KeyPath) -> Any:
        if event.style:
            return event.value
        if self.flow_depth and (cause := cut_expression(event.value)):
            raise self.refuse(cause, event, at)
        # To YAML, `r:2` on a line of its own is text. After a key or a dash it may well be text.
        if ":" in event.value or "=" in event.value:
            mark = event.start_mark
            own_line = mark.column < 200 and not self.source.lines[mark.line][: mark.column].strip()
            if own_line and (cause := malformed_entry(self.source.lines[mark.line].strip())):
                raise self.refuse(cause, event)
        try:
            return resolve(event.value)
        except InputError as error:
            raise self.refuse(error.cause, event, at) from None

    def sequence(self, start: Any, at: KeyPath) -> list[Any]:
        values: list[Any] = []
        items, previous = [], None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            here = (*at, len(values))
            self.lines[here] = event.start_mark.line + 1
            values.append(self.node(event, here))
            items.append(Item(_plain_text(event), _is_tight(previous, event)))
            previous = event
        if start.flow_style and (cause := ambiguous_list(items, self.source.is_json)):
            raise self.refuse(cause, start, at)
        self.check_marks([(*at, index) for index in range(len(values))], at)
        columns: dict[str, list[KeyPath]] = {}  # of a list of records
        for index, record in enumerate(values):
            for key in record if isinstance(record, dict) else ():
                columns.setdefault(key, []).append((*at, index, key))
        for column in columns.values():
            self.check_marks(column, at)
        return values

    def check_marks(self, places: list[KeyPath], at: KeyPath) -> None:
        """Values of one kind cannot have both decimal commas and a point such as that of 1.500."""
        places = [place for place in places if place in self.typed]
        try:
            check_points(self.typed[place] for place in places)
        except InputError as error:
            raise self.source.error(error.cause, self.lines[places[0]] - 1, at) from None

    def mapping(self, at: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous = None
        key: Any
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not hasattr(key, "value") or _is_empty(key):
                cause = "has an entry whose key is not a name. Write key: value, in single braces."
                raise self.refuse(cause, key, at)
            self.admit(key, at)
            event = next(self.events)
            if self.flow_depth and _is_empty(event) and not self.has_colon(key):
                raise self.colonless_key(key, previous, (*at, *list(own)[-1:]), at)
            here, previous = (*at, key.value), event
            if _plain_text(key) == "<<":
                self.merge(event, at, merged)
                continue
            if key.value in own:
                cause = f"is given twice, first on line {self.lines[here]}. Keep one of them."
                raise self.refuse(cause, key, here)
            self.lines[here] = key.start_mark.line + 1
            own[key.value] = self.node(event, here)
        self.check_marks([(*at, key) for key in own if key.lower() in ("from", "to")], at)
        return merged | own

    def merge(self, event: Any, at: KeyPath, merged: dict[str, Any]) -> None:
        value = self.node(event, (*at, "<<"))
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self.refuse("can merge (<<) only mappings, as in <<: *name.", event, at)
        for part in parts:
            for key, entry in part.items():
                merged.setdefault(key, entry)

    def has_colon(self, key: Any) -> bool:
        mark = key.end_mark
        return self.source.lines[mark.line][mark.column : mark.column + 80].lstrip()[:1] == ":"

    def colonless_key(
        self, key: Any, previous: Any, previous_at: KeyPath, at: KeyPath
    ) -> InputError:
        """Explain an entry without a colon in braces, such as the 5 of `{r: 2,5}`."""
        left, right = _plain_text(previous), excerpt(key.value)
        if _is_tight(previous, key) and could_be_decimal(left, right):
            left = excerpt(left)
            thousands = f" or {left}{right}" if len(right) == 3 and right.isdigit() else ""
            cause = (
                f"is ambiguous: inside {{ }} the comma of {left},{right} ends the value. "
                f"Write {left}.{right}{thousands}, with no decimal comma."
            )
            return self.refuse(cause, key, previous_at)
        cause = malformed_entry(key.value) or (
            f"has {right} with no key or no value. Inside {{ }} write key: value, "
            "put a list in [ ], and quote text that holds a comma."
        )
        return self.refuse(cause, key, at)


def _plain_text(event: Any) -> str:
    return event.value if isinstance(event, yaml.ScalarEvent) and not event.style else ""


def _is_empty(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not (event.value or event.style or event.tag)


def _is_tight(previous: Any, event: Any) -> bool:
    """Whether one character, the comma, is all that lies between two values."""
    if previous is None:
        return False
    end, start = previous.end_mark, event.start_mark
    return end.line == start.line and end.column + 1 == start.column


def _depth(value: Any) -> int:
    if not value or not isinstance(value, list | dict):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value))
