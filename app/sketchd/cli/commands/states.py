"""The commands that move whole sketches: merge, export and import."""

import re
import shutil
import tempfile
from typing import Annotated, Literal

import typer

from sketchd.cli.failures import CommandError
from sketchd.cli.files import reading, writing
from sketchd.cli.output import cell, note, show_warnings, size
from sketchd.cli.remote import Name, Remote, with_remote
from sketchd.cli.slices import Conditions, Fixed, Flatten, From, Last, To, Zone, group_of, part
from sketchd.cli.words import listed

Replace = Annotated[
    bool, typer.Option("--replace", help="Take the place of what the sketch holds.")
]
Format = Literal["sketchd", "compact", "datasketches"]
_FOREIGN = "datasketches: a theta or kll as Apache DataSketches serializes it."


@with_remote
def merge(
    remote: Remote,
    name: Annotated[str, typer.Argument(metavar="TARGET", help="Created if it is absent.")],
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE", help="They stay as they are.")],
    weights: Annotated[
        str | None, typer.Option(metavar="1,-1", help="One for each source; for linear kinds.")
    ] = None,
    replace: Replace = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    timezone: Zone = None,
    where: Conditions = None,
    flatten: Flatten = False,
) -> None:
    """Add sketches, or the same slice of each, to another."""
    numbers = None
    if weights is not None:
        parts = listed(weights)
        if not all(re.fullmatch(r"[-+]?[0-9]{1,19}", part) for part in parts):
            raise CommandError(f"--weights takes integers, as in 1,-1, not {weights!r:.60}", 2)
        numbers = [int(part) for part in parts]
    chosen = part(last, start, end, timezone, where)
    slices = [{"sketch": source} | chosen if chosen else source for source in sources]
    result = remote.client.merge(name, slices, numbers, replace=replace, flatten=flatten)
    done = "created from" if result["created"] else "replaced by" if replace else "added"
    remote.report(result, f"{name}: {done} {cell(sources, 10)}")
    show_warnings(result)


@with_remote
def export(
    remote: Remote,
    name: Name,
    file: Annotated[str, typer.Argument(metavar="FILE", help="- is standard output.")] = "-",
    format: Annotated[
        Format, typer.Option(help=f"compact: the same state in fewer bytes. {_FOREIGN}")
    ] = "sketchd",
    last: Last = None,
    start: From = None,
    end: To = None,
    timezone: Zone = None,
    where: Conditions = None,
    flatten: Flatten = False,
) -> None:
    """Write a sketch's definition and state to a file."""
    chosen = part(last, start, end, timezone, where) | {"flatten": flatten or None}
    # A download that fails is begun again, which only a file of our own allows.
    with writing(file) as output, tempfile.TemporaryFile() as scratch:
        found = remote.client.download(name, scratch, format=format, **chosen)
        length = scratch.tell()
        scratch.seek(0)
        shutil.copyfileobj(scratch, output)
    show_warnings(found)
    if found["deletions"]:
        note("warning: it may hold deletions, which its bytes do not show: import with --deletions")
    if file != "-":
        result = {"name": name, "version": found["version"], "file": file, "bytes": length}
        remote.report(result, f"{name}: exported to {file} ({size(length)})")


@with_remote
def import_(
    remote: Remote,
    name: Name,
    file: Annotated[str, typer.Argument(metavar="FILE", help="An export; - is standard input.")],
    replace: Replace = False,
    add: Annotated[bool, typer.Option("--merge", help="Add it to what the sketch holds.")] = False,
    weight: Annotated[int, typer.Option(help="With --merge, for linear kinds.")] = 1,
    format: Annotated[
        Format, typer.Option(help=f"Our own two forms are recognised. {_FOREIGN}")
    ] = "sketchd",
    values: Annotated[
        Literal["double", "float", "long", "int"] | None,
        typer.Option(help="What a KLL sketch from DataSketches holds, if not doubles."),
    ] = None,
    time: Annotated[
        str | None, typer.Option(help="With --merge: a time in the bucket to add to.")
    ] = None,
    fixed: Fixed = None,
    events: Annotated[int | None, typer.Option(help="With --set: the sum of its counts.")] = None,
    deletions: Annotated[
        bool, typer.Option("--deletions", help="It may hold some: have queries allow for them.")
    ] = False,
) -> None:
    """Create a sketch from an export, or replace or add to one."""
    client = remote.client
    if (add and replace) or (weight != 1 and not add):
        raise CommandError("give --replace, or --merge with an optional --weight", 2)
    if not add and (time or fixed or events is not None):
        raise CommandError("--time, --set and --events go with --merge", 2)
    group = group_of(fixed)
    if not add and not replace and client.find(name):
        raise CommandError(
            f"{name} exists: pass --replace to overwrite it, or --merge to add to it"
        )
    with reading(file) as given:
        if add or values or format == "datasketches":
            result = client.push(
                name,
                given,
                replace=not add,
                weight=weight,
                format=format,
                values=values,
                time=time,
                group=group,
                events=events,
                deletions=deletions,
            )
        else:
            result = client.import_(name, given, deletions=deletions)
    done = "created from" if result["created"] else "added" if add else "replaced by"
    if result["duplicate"] and not add:  # the reply to a repeat does not tell which it was
        done = "imported from"
    remote.report(result, f"{name}: {done} {'standard input' if file == '-' else file}")
    show_warnings(result)
