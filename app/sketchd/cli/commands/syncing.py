"""`sketchd sync`: copying sketches to a central service, as often as one likes.

Each bucket of the source overwrites the same bucket there, in the region's own groups. So a run
needs to know nothing of earlier runs, and there is no journal or key that could be lost.
"""

import tempfile
import time
from dataclasses import dataclass, field
from datetime import UTC
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sketchd.cli.failures import CommandError
from sketchd.cli.output import print_json, say, show_warnings, size
from sketchd.cli.remote import Remote, with_remote
from sketchd.cli.slices import Fixed, From, Last, To, group_of
from sketchd.times import format_instant, parse_duration, parse_instant

if TYPE_CHECKING:
    from sketchd.client import Client
    from sketchd.client.replies import SketchInfo

Edges = tuple[int | None, int | None]  # in epoch milliseconds; None is an open end

_RETRY_SECONDS = 10


@with_remote
def sync(
    remote: Remote,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A sketch, or 'prefix*' for many.")],
    central: Annotated[str, typer.Argument(metavar="URL", help="The service to copy to.")],
    into: Annotated[
        str, typer.Option(metavar="'eu.*'", help="The name there; * stands for the name here.")
    ] = "*",
    fixed: Fixed = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    keep: Annotated[
        str | None, typer.Option(help="For a copy that has to be created; by default, as here.")
    ] = None,
    central_token: Annotated[
        str, typer.Option(envvar="SKETCHD_CENTRAL_TOKEN", help="An admin token for URL.")
    ] = "",
) -> None:
    """Copy sketches to another service. Run it again and again: nothing counts twice."""
    from sketchd.client import Client

    group, edges, source = group_of(fixed), _edges(last, start, end), remote.client
    sketches = source.sketches(name[:-1]) if name.endswith("*") else [source.show(name)]
    if not sketches:
        raise CommandError(f"no sketch's name starts with {name[:-1]!r}")
    if len(sketches) > 1 and "*" not in into:
        raise CommandError("several sketches would overwrite one another: put * in --into", 2)
    copies = []
    with Client(central, central_token, retry_for=_RETRY_SECONDS) as target:
        for sketch in sketches:
            copy = _Copy(source, sketch, target, into.replace("*", sketch["name"]), group)
            copy.run(edges, keep)
            copies.append(copy.report())
            if not remote.as_json:
                say(f"{sketch['name']}: copied to {copy.name} ({size(copy.bytes)})")
                show_warnings(copies[-1])
    if remote.as_json:
        print_json({"sketches": copies})


@dataclass
class _Copy:
    source: "Client"
    sketch: "SketchInfo"
    target: "Client"
    name: str
    group: dict[str, str | None]
    bytes: int = 0
    warnings: dict[str, None] = field(default_factory=dict)

    def run(self, edges: Edges, keep: str | None) -> None:
        there = self.target.find(self.name) or self._create(keep)
        if all(there[each] == self.sketch[each] for each in ("name", "created_at")):
            raise CommandError(
                f"{self.name} would be copied onto itself: give another URL or --into"
            )
        if there["window"] is None:
            if edges != (None, None):
                raise CommandError(f"{self.name} has no window there, so it is only copied whole")
            self._send(edges)
        elif self.sketch["window"] is None:
            raise CommandError(
                f"{self.name} has a window there and none here, so it would count many times"
            )
        else:
            # Whole buckets of the target, each of which is overwritten as one.
            width, (start, end) = parse_duration(there["window"]["bucket"]), edges
            self._send_in_pieces(
                (start and start // width * width, end and -(-end // width) * width), width
            )

    def report(self) -> dict[str, Any]:
        names = {"name": self.sketch["name"], "into": self.name}
        return names | {"bytes": self.bytes, "warnings": list(self.warnings)}

    def _create(self, keep: str | None) -> "SketchInfo":
        sketch: Any = self.sketch
        window = sketch["window"] and sketch["window"] | ({"keep": keep} if keep else {})
        return self.target.create(
            self.name,
            sketch["kind"],
            sketch["params"],
            seed=sketch["seed"],
            window=window,
            by=[*self.group, *(sketch["by"] or ())] or None,
            max_groups=None if self.group else sketch["max_groups"],
        )

    def _send_in_pieces(self, edges: Edges, width: int) -> None:
        """A period that is too large for one request is sent as two halves."""
        from sketchd.client import SketchdError

        try:
            self._send(edges)
        except SketchdError as error:
            start, end = edges
            first = (start or 0) // width
            last = _now() // width + 1 if end is None else end // width
            if error.status != 413 or last - first < 2:
                raise
            middle = (first + last) // 2 * width
            self._send_in_pieces((start, middle), width)
            self._send_in_pieces((middle, end), width)

    def _send(self, edges: Edges) -> None:
        start, end = (None if ms is None else format_instant(ms) for ms in edges)
        with tempfile.TemporaryFile() as file:
            read = self.source.download(self.sketch["name"], file, from_=start, to=end)
            length = file.tell()
            file.seek(0)
            reply = self.target.push(
                self.name, file, group=self.group, overwrite=True, deletions=read["deletions"]
            )
        self.bytes += length
        self.warnings |= dict.fromkeys([*read["warnings"], *reply["warnings"]])


def _edges(last: str | None, start: str | None, end: str | None) -> Edges:
    if last and (start or end):
        raise CommandError("give either --last, or --from and --to", 2)
    try:
        if last:
            return _now() - parse_duration(last), None
        start_ms, end_ms = (parse_instant(text, UTC) if text else None for text in (start, end))
        return start_ms, end_ms
    except ValueError as error:
        raise CommandError(str(error), 2) from None


def _now() -> int:
    return time.time_ns() // 10**6
