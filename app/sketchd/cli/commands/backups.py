"""`sketchd backup` and `sketchd restore`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from sketchd.cli.failures import CommandError, describe
from sketchd.cli.files import reading, writing
from sketchd.cli.output import cell, counted, note, size
from sketchd.cli.remote import Prefix, Remote, with_remote

if TYPE_CHECKING:
    from sketchd.cli.archive import Backup, Entry
    from sketchd.client import Client, FeedInfo


@with_remote
def backup(
    remote: Remote,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A tar file; - is standard output.")],
    prefix: Prefix = "",
) -> None:
    """Save all sketches and feeds in one file."""
    from sketchd.cli.archive import write_backup

    with writing(file) as output:
        manifest = write_backup(remote.client, prefix, output)
    if file != "-":
        sketches, feeds = len(manifest.sketches), len(manifest.feeds)
        length = sum(entry.bytes for entry in manifest.sketches)
        remote.report(
            {"file": file, "sketches": sketches, "feeds": feeds, "bytes": length},
            f"{file}: {counted(sketches, 'sketch')} ({size(length)}), {counted(feeds, 'feed')}",
        )


@with_remote
def restore(
    remote: Remote,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A backup; - is standard input.")],
    prefix: Prefix = "",
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite sketches and feeds that exist.")
    ] = False,
    skip_existing: Annotated[
        bool, typer.Option("--skip-existing", help="Leave those that exist as they are.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Only check; change nothing.")] = False,
) -> None:
    """Check a backup, then bring back its sketches and feeds."""
    from sketchd.cli.archive import open_backup

    if replace and skip_existing:
        raise CommandError("give --replace or --skip-existing, not both", 2)
    client = remote.client
    with reading(file) as given, open_backup(given, file) as saved:
        entries = [entry for entry in saved.manifest.sketches if entry.name.startswith(prefix)]
        feeds = [feed for feed in saved.manifest.feeds if feed["name"].startswith(prefix)]
        sketches_here = {info["name"] for info in client.sketches()}
        feeds_here = {feed["name"] for feed in client.feeds()}
        existing = [entry.name for entry in entries if entry.name in sketches_here]
        existing += [f"the feed {feed['name']}" for feed in feeds if feed["name"] in feeds_here]
        if existing and not replace and not skip_existing:
            raise CommandError(
                f"already there: {cell(existing, 5)}; pass --replace or --skip-existing"
            )
        if skip_existing:
            entries = [entry for entry in entries if entry.name not in sketches_here]
            feeds = [feed for feed in feeds if feed["name"] not in feeds_here]
        _check(client, entries)
        feeds = _complete(feeds, sketches_here | {entry.name for entry in entries})
        if not check:
            client.retry_for = 60
            _write(client, saved, entries, feeds)
    skipped = len(existing) if skip_existing else 0
    summary = f"{counted(len(entries), 'sketch')} and {counted(len(feeds), 'feed')}"
    remote.report(
        {"sketches": len(entries), "feeds": len(feeds), "skipped": skipped, "restored": not check},
        f"{'can restore' if check else 'restored'} {summary}"
        + f"; skipped {skipped}" * bool(skipped),
    )


def _check(client: "Client", entries: list["Entry"]) -> None:
    """Refuse a name that the token does not cover, or a kind or size that the service does not."""
    from sketchd.client import NotFoundError, SketchdError
    from sketchd.times import parse_duration

    planned = set()
    for entry in entries:
        try:
            shape: dict[str, Any] = {n: getattr(entry, n) for n in ("window", "by", "max_groups")}
            if (definition := repr((entry.kind, entry.params, shape))) not in planned:
                client.plan(entry.kind, entry.params, seed=entry.seed, **shape)
                planned.add(definition)
            if entry.ttl is not None:
                parse_duration(entry.ttl)
            if not client.find(entry.name):
                client.show(entry.name)
        except NotFoundError:
            pass
        except (SketchdError, ValueError) as error:
            raise CommandError(f"{entry.name}: {error}; nothing was changed") from None


def _complete(feeds: list["FeedInfo"], sketches: set[str]) -> list["FeedInfo"]:
    """The feeds that can be defined. One may have outlived a sketch of its own."""
    complete = []
    for feed in feeds:
        if lost := [route["sketch"] for route in feed["routes"] if route["sketch"] not in sketches]:
            note(f"the feed {feed['name']} is left out: there is no sketch named {lost[0]}")
        else:
            complete.append(feed)
    return complete


def _write(
    client: "Client", saved: "Backup", entries: list["Entry"], feeds: list["FeedInfo"]
) -> None:
    from sketchd.client import SketchdError

    done, name = 0, ""
    try:
        for entry in entries:
            name = entry.name
            result = client.import_(name, saved.open(entry.file), deletions=entry.deletions)
            if entry.ttl or entry.labels or not result["created"]:
                client.change(name, ttl=entry.ttl, labels=entry.labels)
            done += 1
        for feed in feeds:
            name = f"the feed {feed['name']}"
            client.define_feed(feed["name"], feed["routes"], on_error=feed.get("on_error"))
    except SketchdError as error:
        raise CommandError(
            f"{name}: {describe(error)}; sketches restored: {done} of {len(entries)}"
            + " (--replace does them all again)" * bool(done)
        ) from None
