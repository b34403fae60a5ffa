"""The backup format: a tar file of exports, then a manifest. `docs/cli.md` specifies it."""

import io
import json
import lzma
import tarfile
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import msgspec

from sketchd.cli.failures import CommandError
from sketchd.client import Client, FeedInfo, NotFoundError, SketchInfo
from sketchd.digests import sha256_of
from sketchd.times import format_instant

FORMAT, VERSIONS = "sketchd-backup", (1, 2)
MANIFEST = "manifest.json"

_PIECE_BYTES = 2**20
_DAMAGE = (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)


class Entry(msgspec.Struct, omit_defaults=True):
    name: str
    kind: str
    params: dict[str, Any]
    seed: int
    window: dict[str, str] | None
    ttl: str | None
    labels: dict[str, str]
    file: str
    bytes: int
    sha256: str
    by: list[str] | None = None
    max_groups: int | None = None
    deletions: bool = False


class Manifest(msgspec.Struct):
    format: str
    version: int
    created_at: str
    sketches: list[Entry]
    feeds: list[FeedInfo]


def write_backup(client: Client, prefix: str, output: IO[bytes]) -> Manifest:
    manifest = Manifest(FORMAT, 1, format_instant(int(time.time()) * 1000), [], [])
    with tarfile.open(fileobj=output, mode="w|", bufsize=_PIECE_BYTES) as tar:
        for info in client.sketches(prefix):
            # A tar header gives the length first, so one export at a time rests in a scratch file.
            with tempfile.TemporaryFile() as scratch:
                try:
                    read = client.download(info["name"], scratch)
                except NotFoundError:  # deleted or expired since it was listed
                    continue
                entry = _entry(info, f"sketches/{len(manifest.sketches) + 1:06}.sketch", scratch)
                entry.deletions = read["deletions"]
                _add(tar, entry.file, scratch)
            manifest.sketches.append(entry)
        manifest.feeds = client.feeds(prefix)
        if any(entry.by for entry in manifest.sketches) or any(map(_is_newer, manifest.feeds)):
            manifest.version = 2
        _add(tar, MANIFEST, io.BytesIO(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n"))
    return manifest


def _is_newer(feed: FeedInfo) -> bool:
    """Whether it has something that a reader of version 1 would pass over or fail on."""
    return "on_error" in feed or any(
        "set" in route or "where" in route or list in map(type, route["columns"].values())
        for route in feed["routes"]
    )


def _entry(info: SketchInfo, member: str, file: IO[bytes]) -> Entry:
    sha256 = sha256_of(file).hex()
    return msgspec.convert({**info, "file": member, "bytes": file.tell(), "sha256": sha256}, Entry)


def _add(tar: tarfile.TarFile, name: str, file: IO[bytes]) -> None:
    member = tarfile.TarInfo(name)
    member.size, member.mtime = file.seek(0, io.SEEK_END), int(time.time())
    file.seek(0)
    tar.addfile(member, file)


class Backup:
    """A backup whose every checksum has been found right. Nothing is ever unpacked to disk."""

    def __init__(self, tar: tarfile.TarFile) -> None:
        self._tar = tar
        self._members: dict[str, tarfile.TarInfo] = {}
        digests = {}
        for member in tar:
            if member.isfile():
                name = member.name.removeprefix("./")
                self._members[name] = member
                digests[name] = sha256_of(self.open(name)).hex()
        if MANIFEST not in digests:
            raise CommandError(f"it has no {MANIFEST}: it is cut short, or not a sketchd backup")
        self.manifest = _parse(self.open(MANIFEST).read())
        for entry in self.manifest.sketches:
            if digests.get(entry.file) != entry.sha256:
                raise CommandError(f"the export of {entry.name} ({entry.file}) is lost or altered")

    def open(self, name: str) -> IO[bytes]:
        file = self._tar.extractfile(self._members[name])
        assert file is not None
        return file


@contextmanager
def open_backup(file: IO[bytes], shown: str) -> Iterator[Backup]:
    try:
        tar = tarfile.open(fileobj=file)  # noqa: SIM115
        backup = Backup(tar)
    except _DAMAGE:
        raise CommandError(f"{shown}: it is cut short, or not a sketchd backup") from None
    except (CommandError, OSError) as error:
        raise CommandError(f"{shown}: {error}") from None
    with tar:
        yield backup


def _parse(text: bytes) -> Manifest:
    try:
        document = json.loads(text)  # unlike msgspec, it reads past a byte-order mark
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise CommandError("it is not a sketchd backup")
        if (version := document.get("version")) not in VERSIONS:
            raise CommandError(f"it has format version {version}, and this sketchd reads 1 and 2")
        manifest = msgspec.convert(document, Manifest)
    except (ValueError, RecursionError) as error:
        raise CommandError(f"its {MANIFEST} is not valid: {error}") from None
    if len({entry.name for entry in manifest.sketches}) < len(manifest.sketches):
        raise CommandError(f"its {MANIFEST} lists a sketch twice")
    return manifest
