"""`sketchd query`, which lays an answer out by its shape, whatever the kind."""

import re
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from sketchd.cli.failures import CommandError
from sketchd.cli.output import print_fields, print_table, say, show_warnings
from sketchd.cli.remote import Remote, with_remote
from sketchd.cli.words import as_pairs, listed, split_pair
from sketchd.tables import as_csv, entries_of, heads_of, rows_of

_NUMBER_LISTS = ("q", "value", "vector")
_UNSHOWN = ("kind", "version", "warnings")
_UNSHOWN_IN_ROWS = ("to", "local_to", "confidence", "warnings")


@with_remote
def query(
    remote: Remote,
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A sketch; or a,b or 'prefix*' for their merge.")
    ],
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="QUERY ARGUMENT=VALUE",
            help="Such as top n=5 last=15m, or distinct by=page. format=csv prints CSV.",
        ),
    ] = None,
) -> None:
    """Ask a sketch. With no QUERY, its kind's first one is asked."""
    client, rest = remote.client, as_pairs(words)
    prefix = name[:-1] if name.endswith("*") else None
    names = name.split(",")
    if rest and "=" not in rest[0]:
        asked = rest.pop(0)
    else:
        matches = [] if prefix is None else client.sketches(prefix)
        if prefix is not None and not matches:
            raise CommandError(f"no sketch's name starts with {prefix!r}")
        info = matches[0] if matches else client.show(names[0])
        asked = next(iter(client.kind(info["kind"])["queries"]))
    arguments = _arguments([word for word in rest if word != "format=csv"])
    if prefix is not None:
        answer = client.query_across(asked, prefix=prefix, **arguments)
    elif len(names) > 1:
        answer = client.query_across(asked, names, **arguments)
    else:
        answer = client.query(name, asked, **arguments)
    remote.report(answer, lambda: (_print_csv if "format=csv" in rest else _print_answer)(answer))


def _arguments(words: list[str]) -> dict[str, Any]:
    """Values stay text, which the service reads by each argument's type. So 007 stays a key."""
    lists: dict[str, list[str]] = {}
    for word in words:
        name, text = split_pair(word, "an argument", "item=/home")
        if name == "format":
            raise CommandError(f"{word}: this prints a table, format=csv, or JSON with --json", 2)
        if name in ("sketch", "sketches", "prefix"):
            raise CommandError(f"{name} is not an argument here: see NAME in --help", 2)
        values = [text]
        if name in _NUMBER_LISTS:
            values = listed(text)
            if name != "vector" and any(re.fullmatch(r"0\d+", value) for value in values):
                raise CommandError(f"{word}: a comma parts numbers, and a point starts decimals", 2)
        lists.setdefault(name, []).extend(values)
    return {name: values if len(values) > 1 else values[0] for name, values in lists.items()}


def _print_csv(answer: Mapping[str, Any]) -> None:
    text = as_csv(answer)
    if sys.stdout.isatty():
        for line in text.removesuffix("\r\n").split("\r\n"):
            say(line)
    else:
        typer.echo(text.encode(), nl=False)


def _print_answer(answer: Mapping[str, Any]) -> None:
    in_utc = ("from", "to") if "local_from" in answer else ()  # the local times say the same
    fields = {name: value for name, value in answer.items() if name not in _UNSHOWN + in_utc}
    nested = fields.pop("groups", None) or fields.pop("series", None)
    if nested:
        tables = [rows_of(answer)]
    else:
        tables = [entries_of(fields.pop(n)) for n in list(fields) if entries_of(fields[n])]
    for at, rows in enumerate(tables):
        heads = [
            head for head in heads_of(rows) if not nested or head not in _UNSHOWN_IN_ROWS + in_utc
        ]
        print_table(heads, ([row.get(head) for head in heads] for row in rows))
        if fields or at + 1 < len(tables):
            say()
    print_fields(fields)
    show_warnings(answer, *(tables[0] if nested else ()))
