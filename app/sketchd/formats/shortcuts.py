"""The commonest bodies, read without the layers that mappings, filters and untidy text need.

Those layers take a fifth of the time of such a request. A shortcut gives what they would give, or
None for anything of which they might have something to say.
"""

import functools
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from sketchd.formats import media
from sketchd.formats.arrow.streams import ArrowTable, ascii_keys, read_table
from sketchd.formats.assembly import ones
from sketchd.formats.columns import Floats, Reading, for_kernels
from sketchd.formats.options import Options
from sketchd.formats.parts import PART_VALUES
from sketchd.formats.spelling import key_spelt_as_float
from sketchd.formats.text.charsets import is_plain
from sketchd.formats.text.lines import Lines
from sketchd.formats.text.plain import ORDINARY_KEY
from sketchd.formats.text.scanning import as_array
from sketchd.service.writing.selection import Selection
from sketchd.sketches.batches import Input, KeyBatch, ValueBatch
from sketchd.sketches.keys import IntegerKeys, Keys

_EVENT_BYTES = 512
_decode = msgspec.json.Decoder(dict[str, str | int | float]).decode


def shortcut(
    body: bytes, content_type: str | None, options: Options, taken: Input
) -> Selection | None:
    """For a request that has no arguments."""
    read = _reader(content_type)
    if read is None or taken.by or len(body) > PART_VALUES:
        return None
    return read(body, options, taken)


@functools.lru_cache(64)
def _reader(content_type: str | None) -> Callable[[bytes, Options, Input], Selection | None] | None:
    kind, options = media.resolve(content_type, Options())
    if options.header or options.charset not in (None, "utf_8"):
        return None
    return {media.JSON: _one_event, media.PLAIN: _lines_of_keys, media.ARROW: _one_column}.get(kind)


def _one_event(body: bytes, _: Options, taken: Input) -> Selection | None:
    """One key or one value, perhaps with a count."""
    try:
        fields = _decode(body) if len(body) <= _EVENT_BYTES else {}
    except ValueError:
        return None
    count = fields.pop("count", 1)
    if len(fields) != 1 or not _is_word(count):
        return None
    if taken.shape == "keys":
        if type(item := fields.get("item")) is str and not item.endswith(".0"):
            data = as_array(item.encode())
            numbers = np.array((count, 0, len(data)))
            return Selection(KeyBatch(numbers[:1], Keys(data, numbers[1:2], numbers[2:])))
        if _is_word(item):
            return Selection(KeyBatch(np.array((count,)), IntegerKeys(np.array((item,)))))
    elif taken.shape == "values" and (
        type(value := fields.get("value")) is float or _is_word(value)
    ):
        return Selection(ValueBatch(np.array((count,)), np.array((value,), np.float64)))
    return None


def _lines_of_keys(body: bytes, _: Options, taken: Input) -> Selection | None:
    if taken.shape != "keys" or b" " in body or not is_plain(body) or not ORDINARY_KEY.match(body):
        return None
    lines = Lines.split(body, 1)
    if lines.blank or body.startswith(b"%%") or key_spelt_as_float(keys := lines.keys()):
        return None
    return Selection(KeyBatch(ones(len(keys)), keys), locate=lines.where)


def _one_column(body: bytes, options: Options, taken: Input) -> Selection | None:
    """An Arrow table of doubles named value, or of ASCII text named item, with no null."""
    table = read_table(body, options)
    if (rows := table.num_rows) > PART_VALUES:
        return None
    chunks = table.column(0).chunks if table.num_columns == 1 else []
    if len(chunks) == 1 and len(chunks[0]) == rows > 0 and not (field := table.field(0)).metadata:
        wanted = taken.shape, field.name
        if wanted == ("keys", "item") and (keys := ascii_keys(chunks[0])):
            if not key_spelt_as_float(keys):
                return Selection(KeyBatch(ones(rows), keys))
        elif wanted == ("values", "value") and (values := _doubles(chunks[0])) is not None:
            return Selection(ValueBatch(ones(rows), values))
    return ArrowTable(table, Reading(options)).select(taken, {})


def _doubles(array: Any) -> Floats | None:
    import pyarrow as pa

    if array.type.id != pa.lib.Type_DOUBLE or array.offset:
        return None
    nulls, data = array.buffers()
    if nulls is not None or data is None or data.size < 8 * len(array):
        return None
    return for_kernels(np.frombuffer(data, np.float64, len(array)), np.float64)


def _is_word(number: object) -> bool:
    return type(number) is int and abs(number) < 2**63
