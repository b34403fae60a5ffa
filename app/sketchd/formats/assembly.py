"""From the columns of a table, and the rows that are kept, to a batch."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd.errors import OversizeError
from sketchd.formats.choices import BY, Choice
from sketchd.formats.columns import Column, Floats, Mask, Reading
from sketchd.formats.spelling import DIMENSION, joined_keys, read_keys, read_texts
from sketchd.service.writing.selection import NO_TIME
from sketchd.service.writing.sieve import Rows, Sieve
from sketchd.sketches.batches import Batch, EdgeBatch, Input, KeyBatch, ValueBatch, VectorBatch
from sketchd.sketches.errors import RowError
from sketchd.sketches.grouping.labels import Texts, check_value_lengths, join
from sketchd.sketches.keys import Keys
from sketchd.sketches.vectors.parts.points import MAX_FILLED_BYTES

_NO_KEYS = Keys.of([])
_ONES = np.ones(2**18, np.int64)
_ONES.flags.writeable = False


def assemble(
    taken: Input, choice: Choice, found: Mapping[str, Column], sieve: Sieve, reading: Reading
) -> tuple[Batch, NDArray[np.int64] | None]:
    """The batch and its times. A column's bad rows cost another reading of that column alone."""
    readers: dict[str, Callable[[Column], Any]] = {"count": read_counts}
    if parts := choice.parts:
        readers |= dict.fromkeys(parts, lambda column: read_keys(column, reading, True))
    elif taken.shape == "values":
        readers["value"] = methodcaller("numbers")
    elif taken.shape == "vectors":
        readers["vector"] = partial(_vectors, taken)
        readers["id"] = partial(_ids, reading)
    else:
        readers |= dict.fromkeys(("item", "u", "v"), lambda column: read_keys(column, reading))
        readers["weight"] = _weights
    if taken.timed:
        readers["time"] = _times
    for name in taken.by:
        readers[BY + name] = partial(_dimension, name)

    read: dict[str, tuple[Rows | None, Any]] = {}
    for role, reader in readers.items():
        if role in found:
            result = sieve.attempt(partial(_read, reader, found[role]))
            read[role] = sieve.kept, result
    if not (rows := len(sieve)):
        return empty_batch(taken), None
    cells = {role: _narrowed(result, then, sieve.kept) for role, (then, result) in read.items()}

    for role in ("count", "weight"):
        if role in found:
            _doubt_placeholders(role, found[role], sieve, reading)
    if (counts := cells.get("count")) is None:
        counts = ones(rows)
    groups = _groups(taken, choice, cells, rows) if taken.by else None
    batch: Batch
    if taken.shape == "keys":
        items = joined_keys([cells[role] for role in parts]) if parts else cells["item"]
        batch = KeyBatch(counts, items, groups=groups)
    elif taken.shape == "values":
        batch = ValueBatch(counts, cells["value"], groups=groups)
    elif taken.shape == "edges":
        batch = EdgeBatch(counts, cells["u"], cells["v"], cells.get("weight"), groups=groups)
    else:
        vectors, bare = cells["vector"]
        batch = VectorBatch(counts, vectors, cells.get("id"), bare, groups=groups)
    return batch, cells.get("time")


def ones(rows: int) -> NDArray[np.int64]:
    """The counts of rows that give none. They are not to be changed."""
    return _ONES[:rows] if rows <= len(_ONES) else np.ones(rows, np.int64)


def empty_batch(taken: Input) -> Batch:
    counts = np.empty(0, np.int64)
    if taken.shape == "keys":
        return KeyBatch(counts, _NO_KEYS)
    if taken.shape == "values":
        return ValueBatch(counts, np.empty(0))
    if taken.shape == "edges":
        return EdgeBatch(counts, _NO_KEYS, _NO_KEYS)
    ids = _NO_KEYS if taken.needs_ids else None
    return VectorBatch(counts, np.empty((0, taken.dimension or 0)), ids)


def _doubt_placeholders(role: str, column: Column, sieve: Sieve, reading: Reading) -> None:
    """A word such as NA is read as an empty cell is, and here that is no reason to skip a row."""
    if (absent := column.missing(False)) is None:
        return
    empty = column.missing(True)
    if (words := sieve.among_kept(absent if empty is None else absent & ~empty)).any():
        text = f"a {role} that is given as a word for none, such as - or NA, was read as 1"
        reading.warn(text, sieve.locate(int(words.argmax())))


def _read(reader: Callable[[Column], Any], column: Column, rows: Rows | None) -> Any:
    return reader(column if rows is None else column.take(rows))


def _narrowed(cells: Any, then: Rows | None, now: Rows | None) -> Any:
    """What was read of the rows that were kept `then`, for those that are kept `now`."""
    if now is None or now is then or cells is None:
        return cells
    if isinstance(cells, tuple):
        return tuple(_narrowed(each, then, now) for each in cells)
    rows = now if then is None else np.flatnonzero(np.isin(then, now, kind="table"))
    return cells.take(rows) if isinstance(cells, Keys) else cells[rows]


def _groups(taken: Input, choice: Choice, cells: Mapping[str, Any], rows: int) -> Keys:
    fixed = {BY + name: Texts.constant(text, rows) for name, text in choice.fixed.items()}
    return join([Texts(*(fixed.get(BY + name) or cells[BY + name])) for name in taken.by], rows)


def _dimension(name: str, column: Column) -> Texts:
    check_value_lengths(name, texts := read_texts(column, DIMENSION))
    return texts


def _optional(
    read: Callable[[Column], NDArray[Any]], default: float, column: Column
) -> NDArray[Any] | None:
    """A column with `default` for its missing cells; None if it has no others."""
    if (absent := column.missing(False)) is None:
        return read(column)
    given = np.flatnonzero(~absent)
    if not len(given):
        return None
    cells = np.full(len(absent), default)
    cells[given] = column.read_at(given, read)
    return cells


read_counts = partial(_optional, methodcaller("counts"), 1)
_weights = partial(_optional, methodcaller("numbers"), 1.0)
_times = partial(_optional, methodcaller("times"), NO_TIME)


def _vectors(taken: Input, column: Column) -> tuple[Floats, Mask | None]:
    """The `vectors` and `bare` of a batch."""
    if not taken.most_bare or (bare := column.missing(False)) is None:
        return column.vectors(taken.dimension), None
    given = np.flatnonzero(~bare)
    if len(bare) - len(given) > taken.most_bare:
        raise OversizeError(
            f"at this dimension, at most {taken.most_bare} rows can delete by id alone at a time",
            limit=MAX_FILLED_BYTES,
        )
    if not len(given):
        return np.empty((len(bare), 0)), bare
    read = column.read_at(given, lambda cells: cells.vectors(taken.dimension))
    vectors = np.zeros((len(bare), read.shape[1]))
    vectors[given] = read
    return vectors, bare


def _ids(reading: Reading, column: Column) -> Keys | None:
    if (absent := column.missing(True)) is None:
        return read_keys(column, reading)
    if absent.all():
        return None
    raise RowError.among(absent, "the vector has no id, and others have one")
