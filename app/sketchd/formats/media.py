"""The media types of a batch, and the reader that each one gets."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from sketchd.errors import ServiceError, UnreadableError, UnsupportedTypeError
from sketchd.formats.arrow.streams import read_arrow
from sketchd.formats.assembly import empty_batch
from sketchd.formats.columns import Reading
from sketchd.formats.documents.decoding import read_json, read_msgpack
from sketchd.formats.documents.series import SeriesFramer
from sketchd.formats.events import Events
from sketchd.formats.mapping import check_columns
from sketchd.formats.options import Options
from sketchd.formats.text.access_logs import AccessLog
from sketchd.formats.text.charsets import codec_name, to_utf8
from sketchd.formats.text.framing import Framer, LineFramer, RecordFramer
from sketchd.formats.text.plain import PlainFramer
from sketchd.service.writing.selection import Selection
from sketchd.sketches.batches import Input
from sketchd.sketches.errors import quote

JSON = "application/json"
MSGPACK = "application/msgpack"
NDJSON = "application/x-ndjson"
PLAIN = "text/plain"
CSV = "text/csv"
TSV = "text/tab-separated-values"
ACCESS_LOG = "text/x-access-log"
ARROW = "application/vnd.apache.arrow.stream"
MEDIA_TYPES: tuple[str, ...] = (JSON, MSGPACK, NDJSON, PLAIN, CSV, TSV, ACCESS_LOG, ARROW)
TEXT_TYPES = (PLAIN, NDJSON, CSV, TSV, ACCESS_LOG)

_UNSTATED = ""
_ALIASES = {
    "application/x-www-form-urlencoded": _UNSTATED,  # what curl sends unless it is told otherwise
    "application/x-msgpack": MSGPACK,
    "application/vnd.msgpack": MSGPACK,
    "application/ndjson": NDJSON,
    "application/jsonl": NDJSON,
    "application/jsonlines": NDJSON,
    "application/csv": CSV,
    "text/tsv": TSV,
}
_PARAMETER = re.compile(r';\s*(charset|header)\s*=\s*"?([^";\s]*)')


def read_events(body: bytes, content_type: str | None, options: Options) -> Events:
    """The rows of a whole, decompressed body."""
    media, options = resolve(content_type, options)
    if media == JSON:
        return _read_json(body, options)
    if media in TEXT_TYPES:
        text = to_utf8(body, options.charset, guess=media != NDJSON, mark=options.skip_errors)
        return framer(media, Reading(options), None).take(text, True)[0] or _Nothing()
    if media == MSGPACK:
        return read_msgpack(body, Reading(options))
    if media == ARROW:
        return read_arrow(body, options)
    with as_json(body, content_type, media):
        return _read_json(body, options)


def _read_json(body: bytes, options: Options) -> Events:
    return read_json(to_utf8(body, options.charset, guess=False), Reading(options))


@contextlib.contextmanager
def as_json(body: bytes, content_type: str | None, media: str) -> Iterator[None]:
    """Around the reading of what is of no other type: it may be JSON, if it states none."""
    advice = f"set Content-Type to one of {', '.join(MEDIA_TYPES)}"
    if media not in (JSON, _UNSTATED):
        reason = f"the Content-Type {quote(content_type)} is not supported"
        raise UnsupportedTypeError(f"{reason}: {advice}")
    try:
        yield
    except ServiceError as error:
        if media == JSON or (
            re.match(rb"\s*[\[{]", body) and not isinstance(error, UnreadableError)
        ):
            raise
        reason = f"a body of no stated type is read as JSON ({error.detail})"
        raise UnsupportedTypeError(f"{reason}: {advice}") from None


def resolve(content_type: str | None, options: Options) -> tuple[str, Options]:
    """The media type, and the options with what its parameters add. The URL has the last word."""
    media, charset, header = _parse(content_type or "")
    if charset and options.charset is None and media in (JSON, _UNSTATED, *TEXT_TYPES):
        if (name := codec_name(charset)) is None:
            raise UnsupportedTypeError(f"the charset {quote(charset)} is not supported")
        if name != "utf_8" or media != JSON:  # for JSON, that goes without saying
            options = replace(options, charset=name)
    if header is not None and options.header is None:
        options = replace(options, header=header)
    return media, options


def framer(media: str, reading: Reading, max_row_bytes: int | None) -> Framer:
    if media in (CSV, TSV):
        return RecordFramer("," if media == CSV else "\t", reading, max_row_bytes)
    if media == PLAIN:
        return PlainFramer(reading, max_row_bytes)
    if media == NDJSON:
        return SeriesFramer(reading, max_row_bytes)
    return LineFramer(AccessLog, reading, max_row_bytes)


@functools.lru_cache(maxsize=64)
def _parse(content_type: str) -> tuple[str, str | None, bool | None]:
    media = content_type.partition(";")[0].strip().lower()
    parameters = dict(_PARAMETER.findall(content_type.lower()))
    header = {"present": True, "absent": False}.get(parameters.get("header", ""))  # RFC 4180
    return _ALIASES.get(media, media), parameters.get("charset"), header


class _Nothing(Events):
    def select(self, taken: Input, columns: Mapping[str, str]) -> Selection:
        check_columns(taken, columns)
        return Selection(empty_batch(taken))
