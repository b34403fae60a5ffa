"""A column of keys, held without a Python object for each."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.bits import load64, store64
from sketchd.sketches.errors import InvalidError, RowError, quote
from sketchd.sketches.hashing import xxh64_of_each
from sketchd.sketches.jit import In, i64, kernel, u64

Spans = tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]


def key_text(key: object) -> str:
    """The text that a key stands for: 42 and "42" are one key."""
    if isinstance(key, str):
        return key
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return str(key)
    raise InvalidError(f"a key is text or an integer, not {quote(key)}")


def column_names(data: Any) -> list[Any] | None:
    """Those of a data frame, or None for anything else."""
    if not hasattr(type(data), "columns"):  # a series has its index's labels as attributes
        return None
    return list(getattr(data, "column_names", data.columns))


def cells_of(column: Any) -> list[Any]:
    """A column as a list. Iterating over a table would give its columns' names as the rows."""
    if isinstance(column, list):
        return column
    names = column_names(column)
    if isinstance(column, Mapping) and column and all(map(_is_column, column.values())):
        names = list(column)
    if names is not None:
        listed = quote(", ".join(map(str, names)))
        raise InvalidError(f"this is a table with the columns {listed}: give one of them")
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column)


def _is_column(cells: object) -> bool:
    return isinstance(cells, list) or (hasattr(cells, "__array__") and hasattr(cells, "__len__"))


class Keys:
    """Key i is the UTF-8 text `data[starts[i]:ends[i]]`.

    Spans may skip bytes, so a column can point straight into a request body. The constructor
    trusts them; `Keys.of` checks its input.
    """

    def __init__(
        self, data: NDArray[np.uint8], starts: NDArray[np.int64], ends: NDArray[np.int64]
    ) -> None:
        self._spans: Spans = (data, starts, ends)

    @staticmethod
    def of(keys: "Keys | Iterable[Any]") -> "Keys":
        """A column from text and integers, or from a numpy array of either."""
        if isinstance(keys, Keys):
            return keys
        if isinstance(keys, str | bytes):
            raise InvalidError("keys come as a list, not as one string")
        if isinstance(keys, np.ndarray) and keys.ndim == 1 and keys.dtype.kind == "i":
            return IntegerKeys(np.ascontiguousarray(keys, np.int64))
        keys = cells_of(keys)
        if len(keys) > _FEW and (column := _at_once(keys)) is not None:
            return column
        encoded: list[bytes] = []
        offsets = [0]
        try:
            for key in keys:
                encoded.append(key_text(key).encode())
                offsets.append(offsets[-1] + len(encoded[-1]))
        except InvalidError as error:
            raise RowError(len(encoded), str(error)) from None
        except UnicodeEncodeError:
            raise RowError(len(encoded), "the key is not valid Unicode text") from None
        return Keys.packed(np.frombuffer(b"".join(encoded), np.uint8), np.array(offsets, np.int64))

    @staticmethod
    def packed(data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> "Keys":
        """Keys that lie end to end, as in Arrow: key i is `data[offsets[i]:offsets[i + 1]]`."""
        return Keys(data, offsets[:-1], offsets[1:])

    @staticmethod
    def concat(columns: "Sequence[Keys]") -> "Keys":
        spans = [column.own_spans() for column in columns]
        shifts = np.cumsum([0] + [len(data) for data, _, _ in spans[:-1]])
        shift = np.repeat(shifts, [len(column) for column in columns])
        data, starts, ends = (np.concatenate(part) for part in zip(*spans, strict=True))
        return Keys(data, starts + shift, ends + shift)

    @property
    def spans(self) -> Spans:
        """`data`, `starts` and `ends`, to hand to a kernel."""
        return self._spans

    def own_spans(self) -> Spans:
        """`spans` that are cheap to copy: repacked, if these are a few keys of a large buffer."""
        data, starts, ends = self.spans
        if len(data) <= _SPARE_BYTES * (len(starts) + 16):
            return data, starts, ends
        return Keys.packed(*self.pack()).spans

    def __len__(self) -> int:
        return len(self._spans[1])

    def __getitem__(self, row: int) -> str:
        data, starts, ends = self.spans
        return data[starts[row] : ends[row]].tobytes().decode()

    def tolist(self) -> list[str]:
        data, starts, ends = self.spans
        text = data.data
        return [
            str(text[a:b], "utf-8") for a, b in zip(starts.tolist(), ends.tolist(), strict=True)
        ]

    def take(self, rows: NDArray[Any] | slice) -> "Keys":
        """The keys at these positions, or where this mask is true. They share `data`."""
        data, starts, ends = self.spans
        return Keys(data, starts[rows], ends[rows])

    def pack(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """A copy of the text with no gaps, and its offsets: the arguments of `packed`."""
        return _pack(*self.spans)

    def lengths(self) -> NDArray[np.int64]:
        _, starts, ends = self.spans
        return ends - starts

    def hashes(self, seed: int) -> NDArray[np.uint64]:
        return xxh64_of_each(*self.spans, seed)

    @cached_property
    def naturals(self) -> NDArray[np.int64]:
        """Each key as a number, or a negative one where it is not a plain decimal below 10^18."""
        return _parse_naturals(*self.spans)

    def check_length(self, limit: int, setting: str, noun: str = "key") -> None:
        """Refuse a key longer than `limit` bytes; `setting` names what would raise the limit."""
        data, starts, ends = self.spans
        if len(data) > limit and _longest(starts, ends) > limit:
            lengths = self.lengths()
            raise RowError.among(
                lengths > limit,
                lambda row: (
                    f"the {noun} {quote(self[row])} is {lengths[row]} bytes long, "
                    f"and {setting} is {limit}"
                ),
                "key_too_long",
            )


class IntegerKeys(Keys):
    """Keys that arrived as integers. Their decimal text is written only when something needs it."""

    def __init__(self, values: NDArray[np.int64]) -> None:
        self.values = values

    @cached_property
    def _spans(self) -> Spans:  # type: ignore[override]
        return _write_decimals(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(self.values[rows])

    @cached_property
    def naturals(self) -> NDArray[np.int64]:
        if self.values.max(initial=0) < 10**18:
            return self.values
        return np.where(self.values < 10**18, self.values, -1)

    def check_length(self, limit: int, setting: str, noun: str = "key") -> None:
        if limit < _DECIMAL_BYTES:
            super().check_length(limit, setting, noun)


_SPARE_BYTES = 64  # of a buffer, for each key that points into it
_DECIMAL_BYTES = 20  # of -2^63
_FEW = 8  # so many keys are quicker one by one


def _at_once(keys: list[Any]) -> Keys | None:
    """Keys that are all 64-bit integers, or all valid text without a NUL; None for any others."""
    try:
        if type(keys[0]) is int and set(map(type, keys)) == {int}:
            return IntegerKeys(np.fromiter(keys, np.int64, len(keys)))
        data = np.frombuffer("\0".join(keys).encode() + b"\0", np.uint8)
    except (TypeError, OverflowError, UnicodeEncodeError):
        return None
    ends = (data == 0).nonzero()[0]
    if len(ends) != len(keys):
        return None
    starts = np.zeros(len(ends), np.int64)
    np.add(ends[:-1], 1, out=starts[1:])
    return Keys(data, starts, ends)


@kernel
def _longest(starts: In[np.int64], ends: In[np.int64]) -> int:
    longest = 0
    for i in range(len(starts)):
        longest = max(longest, ends[i] - starts[i])
    return longest


@kernel
def _pack(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    offsets = np.empty(len(starts) + 1, np.int64)
    offsets[0] = 0
    for i in range(len(starts)):
        offsets[i + 1] = offsets[i] + ends[i] - starts[i]
    text = np.empty(offsets[len(starts)] + 16, np.uint8)
    for i in range(len(starts)):
        source, target, length = starts[i], offsets[i], ends[i] - starts[i]
        if length <= 16 and source + 16 <= len(data):  # a loop would mispredict each key's end
            store64(text, target, load64(data, source))
            store64(text, target + 8, load64(data, source + 8))
        else:
            for j in range(u64(length)):
                text[u64(target) + j] = data[u64(source) + j]
    return text[:-16], offsets


@kernel
def _write_decimals(values: In[np.int64]) -> Spans:
    data = np.empty(len(values) * _DECIMAL_BYTES, np.uint8)
    starts = np.empty(len(values), np.int64)
    ends = np.empty(len(values), np.int64)
    at = len(data)
    for i in range(len(values) - 1, -1, -1):  # digits come last first, so the text grows leftward
        ends[i] = at
        rest = u64(-values[i]) if values[i] < 0 else u64(values[i])
        while True:
            at -= 1
            data[at] = u64(48) + rest % u64(10)
            rest //= u64(10)
            if rest == 0:
                break
        if values[i] < 0:
            at -= 1
            data[at] = 45
        starts[i] = at
    for i in range(len(values)):
        starts[i] -= at
        ends[i] -= at
    return data[at:], starts, ends


@kernel
def _parse_naturals(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]
) -> NDArray[np.int64]:
    values = np.empty(len(starts), np.int64)
    for i in range(len(starts)):
        length = ends[i] - starts[i]
        value = -1
        if 1 <= length <= 18 and (length == 1 or data[starts[i]] != 48):
            value = 0
            for at in range(starts[i], ends[i]):
                digit = i64(data[at]) - 48
                if not 0 <= digit <= 9:
                    value = -1
                    break
                value = value * 10 + digit
        values[i] = value
    return values
