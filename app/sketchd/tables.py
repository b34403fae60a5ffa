"""An answer as a table, by its shape and whatever the kind: for CSV, and for terminals."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

Row = dict[str, Any]

_ENVELOPE = ("kind", "version", "sketches", "group_count", "overflow_events", "warnings")
_FIGURES = ("estimate", "lower", "upper")  # these follow what they are about
_LAST = ("confidence", "warnings")
# With any apostrophes that it has already, so that no two texts become one.
_FORMULA = re.compile(r"'*(?:(?!-?[0-9.]+\Z)\s*[-=+@＝＋－＠]|[\t\r\n])")
_NEEDS_QUOTES = re.compile(r'[",\r\n]|\A\Z')


def rows_of(answer: Mapping[str, Any]) -> list[Row]:
    """A row for each group, each of its steps and each entry of their list, where there are any.

    A row has the fields of all that it lies in, and their warnings.
    """
    found = list(_rows(answer, {}, {}))
    fields = {name for _, row in found for name in row}
    return [
        {f"group.{name}" if name in fields else name: v for name, v in group.items()} | row
        for group, row in found
    ]


def heads_of(rows: list[Row]) -> list[str]:
    heads = list(dict.fromkeys(head for row in rows for head in row))
    return sorted(heads, key=lambda head: (head in _LAST, head in _FIGURES))


def entries_of(value: Any) -> list[Row]:
    """A list of records or of edges as rows; nothing for any other value."""
    if not isinstance(value, list) or not all(isinstance(each, dict | list) for each in value):
        return []
    edge = ("u", "v", "weight")
    return [e if isinstance(e, dict) else dict(zip(edge, e, strict=False)) for e in value]


def as_csv(answer: Mapping[str, Any]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    rows = rows_of(answer)
    if not rows and answer.get("warnings"):  # which may say why there is nothing
        rows = [{"warnings": answer["warnings"]}]
    heads = heads_of(rows)
    lines: list[list[Any]] = [heads, *([row.get(head) for head in heads] for row in rows)]
    return "".join(",".join(map(_cell, line)) + "\r\n" for line in lines if line)


def _rows(part: Mapping[str, Any], group: Row, outer: Row) -> Iterator[tuple[Row, Row]]:
    warnings = list(dict.fromkeys([*outer.get("warnings", ()), *part.get("warnings", ())]))
    outer, group = outer | ({"warnings": warnings} if warnings else {}), part.get("group", group)
    if "groups" in part or "series" in part:
        for inner in part.get("groups") or part.get("series") or ():
            yield from _rows(inner, group, outer)
        return
    own = {name: value for name, value in part.items() if name not in (*_ENVELOPE, "group")}
    listed = next((name for name, value in own.items() if entries_of(value)), None)
    entries = entries_of(own.pop(listed)) if listed else [{}]
    for entry in entries:
        yield group, _flat(own | entry) | outer


def _flat(fields: Row) -> Row:
    flat: Row = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{part}": inner for part, inner in value.items()}
        elif value != []:
            flat[name] = value
    return flat


def _cell(value: Any) -> str:
    """Empty text is quoted and null is not, which `csv` can do only from Python 3.12."""
    if value is None:
        return ""
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, bool | list) else str(value)
    if isinstance(value, str) and _FORMULA.match(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
