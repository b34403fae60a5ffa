"""The groups of a `Tokenized` kind, all in one array, with no Python call for each.

A group has a segment of the array, which holds its tokens in rising order and some room to spare.
One that outgrows its segment moves to the free end, and when that runs out, all are copied to a
new array without the gaps. With registers, a group whose segment would take as much as one byte a
register turns dense: its segment then holds those bytes. Tokens that fit in 32 bits are held in 32.

    places[group] = start, size, room      tokens: | 3 8 9 . | gap | 2 . | ranks ... | free ... |
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic import varints
from sketchd.sketches.arithmetic.arrays import with_room
from sketchd.sketches.batches import Batch, absolute_sum
from sketchd.sketches.contract import AnySketch, Definition
from sketchd.sketches.grouping import segments
from sketchd.sketches.grouping.directory import Directory
from sketchd.sketches.grouping.labels import Mask, Numbers
from sketchd.sketches.grouping.segments import ROOM, SIZE
from sketchd.sketches.grouping.tables import Table
from sketchd.sketches.grouping.tokens import RANK_BITS, Integers, Runs, Tokenized, TokenRule, closed
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import State, StateReader

_NO_COUNTS = np.zeros(0, np.int64)
# With fewer rows a group, sorting finds too few repeats to pay, since `apply` sorts them anyway.
_WORTH_SORTING = 32
_DOUBLED_TOKENS = 2**21  # the array doubles up to here, and in the end grows by a third
_PIECE_TOKENS = 2**17  # copied out at a time, so that they stay in the processor's cache


class TokenTable(Table):
    def __init__(self, definition: Definition, directory: Directory) -> None:
        super().__init__(definition, directory)
        self._rule = _rule(definition)
        self._places = np.zeros((0, 3), np.uint32)
        self._tokens, self._counts = np.zeros(0, self._rule.dtype), _NO_COUNTS
        self._used = 0

    @classmethod
    def reduce(
        cls, definition: Definition, batch: Batch, groups: Numbers, count: int
    ) -> tuple[Numbers, Rows]:
        """A group's tokens may come in any order, and more than once."""
        rule = _rule(definition)
        tokens = _kind(definition).tokenize(definition.params, definition.seed, batch)
        tokens = tokens.astype(rule.dtype, copy=False)
        if len(batch) >= _WORTH_SORTING * count:
            _, runs = _sorted_runs(rule, groups, tokens, batch.counts)
        else:
            counts = batch.counts if rule.counted else _NO_COUNTS
            runs = Runs(*segments.bring_together(groups, tokens, counts, count))
        rows = {"tokens": runs.tokens} | ({"counts": runs.counts} if rule.counted else {})
        return np.diff(runs.offsets), rows

    @classmethod
    def growth(cls, definition: Definition, groups: int, rows: Rows) -> int:
        return 18 * groups + 2 * sum(int(column.nbytes) for column in rows.values())

    @property
    def nbytes(self) -> int:
        return self._places.nbytes + self._tokens.nbytes + self._counts.nbytes

    def extend(self, count: int) -> None:
        self._places = with_room(self._places, count)

    def apply(self, numbers: Numbers, sizes: Numbers, rows: Rows) -> None:
        runs = Runs(varints.offsets_of(sizes), rows["tokens"], rows.get("counts", _NO_COUNTS))
        self._add_loose(numbers, runs)

    def combine(self, numbers: Numbers, other: Self, sources: Numbers, weight: int) -> None:
        mine, theirs = self.definition.params, other.definition.params
        for piece, runs in other._runs(sources):
            runs = runs._replace(counts=runs.counts * weight)
            if other._rule == self._rule:
                self._add(numbers[piece], runs)
            else:
                tokens = _kind(self.definition).coarsened(mine, theirs, runs.tokens)
                self._add_loose(numbers[piece], runs._replace(tokens=tokens))

    def add_sketch(self, number: int, sketch: AnySketch) -> None:
        tokens, counts = cast(Tokenized, sketch).to_tokens()
        self._add(np.array([number]), Runs(np.array([0, len(tokens)]), tokens, counts))

    def sketch(self, number: int) -> AnySketch:
        ((_, runs),) = self._runs(np.array([number]))
        sketch = self.definition.empty(0)
        cast(Tokenized, sketch).add_tokens(runs.tokens, runs.counts)
        return sketch

    def are_empty(self, numbers: Numbers) -> Mask:
        return cast(Mask, self._places[numbers, SIZE] == 0)

    def scores(
        self, numbers: Numbers, query: str, arguments: Mapping[str, Any]
    ) -> NDArray[np.float64] | None:
        kind, found = _kind(self.definition), np.empty(len(numbers))
        for piece, runs in self._runs(numbers):
            if (own := kind.scores(self.definition.params, runs, query, arguments)) is None:
                return None
            found[piece] = own
        return found

    def dump(self, numbers: Numbers, canonical: bool) -> State:
        """Each group's number of tokens, and each token's distance from the one before, or from
        the least that there can be. Dense groups are written as tokens too."""
        fields: dict[str, list[NDArray[np.uint8]]] = {"sizes": [], "gaps": [], "counts": []}
        for _, runs in self._runs(numbers):
            gaps = segments.gaps(runs.offsets, runs.tokens, self._rule.least)
            fields["sizes"].append(varints.encode(np.diff(runs.offsets)))
            fields["gaps"].append(varints.encode(gaps))
            fields["counts"].append(varints.encode(runs.counts, signed=True))
        return {name: np.concatenate([np.zeros(0, np.uint8), *of]) for name, of in fields.items()}

    def restore(self, numbers: Numbers, state: StateReader) -> int:
        rule = self._rule
        offsets = varints.decode_lengths(state, "sizes", len(numbers), min(rule.keep, 2**31))
        gaps, counts = varints.Decoder(state, "gaps"), varints.Decoder(state, "counts", signed=True)
        sizes = np.diff(offsets)
        state.require(offsets[-1] <= gaps.most, "gaps is too short")
        wanted = int(np.minimum(sizes, rule.dense_room or rule.keep).sum())
        state.check_size(wanted * (rule.dtype.itemsize + 8 * rule.counted))
        self._make_room(wanted, exact=True)
        mass = 0
        for piece in _pieces(sizes):
            own = varints.offsets_of(sizes[piece])
            length = int(own[-1])
            runs = Runs(own, gaps.take(length), counts.take(length * rule.counted))
            valid = segments.undo_gaps(own, runs.tokens, rule.least, rule.most, _shift(rule))
            state.require(valid, "the tokens are out of range or out of order")
            state.require(runs.counts.all(), "a token has a count of zero")
            mass += absolute_sum(runs.counts)
            self._add(numbers[piece], runs)
        gaps.finish()
        counts.finish()
        return mass

    def _add(self, numbers: Numbers, runs: Runs) -> None:
        if np.diff(np.sort(numbers)).all():
            self._merge(numbers, self._narrowed(runs))
        else:
            self._add_loose(numbers, runs)

    def _narrowed(self, runs: Runs) -> Runs:
        return runs._replace(tokens=runs.tokens.astype(self._tokens.dtype, copy=False))

    def _add_loose(self, numbers: Numbers, runs: Runs) -> None:
        """Tokens in any order. They become one run a group, so each segment is rewritten once."""
        runs = self._narrowed(runs)
        left = segments.sift(self._tokens, self._places, numbers, *runs, self._rule.keep)
        self._merge(*_sorted_runs(self._rule, *left))

    def _merge(self, numbers: Numbers, runs: Runs) -> None:
        """Each group is listed once."""
        rule, done = self._rule, 0
        longest = (self._places[numbers, ROOM] + np.diff(runs.offsets)).max(initial=0)
        scratch = np.empty(longest, rule.dtype), np.empty(longest * rule.counted, np.int64)
        while done < len(numbers):
            done, self._used, wanted = segments.merge(
                self._tokens, self._counts, self._places, self._used, numbers, *runs, done,
                _shift(rule), rule.keep, rule.dense_room, *scratch,
            )  # fmt: skip
            if wanted:
                self._make_room(max(wanted, len(runs.tokens) - int(runs.offsets[done])))

    def _make_room(self, wanted: int, exact: bool = False) -> None:
        length = int(self._places[:, ROOM].sum(dtype=np.int64)) + wanted
        length += 0 if exact else max(length // 3, min(length, _DOUBLED_TOKENS)) + 16
        if length >= segments.DENSE:
            raise MemoryError("the groups of one sketch cannot hold more than 2^32 tokens")
        tokens = np.zeros(length, self._rule.dtype)
        counts = np.zeros(length * self._rule.counted, np.int64)
        self._used = segments.close_gaps(self._tokens, self._counts, self._places, tokens, counts)
        self._tokens, self._counts = tokens, counts

    def _runs(self, numbers: Numbers) -> Iterator[tuple[slice, Runs]]:
        """Copies of these groups' tokens, a part of the list at a time."""
        most = self._places[numbers, SIZE].astype(np.int64)
        most[most == segments.DENSE] = self._rule.registers
        for piece in _pieces(most):
            held = self._tokens, self._counts, self._places
            runs = Runs(*segments.gather(*held, numbers[piece], int(most[piece].sum())))
            yield piece, closed(self._rule, runs)


def _kind(definition: Definition) -> type[Tokenized]:
    return cast(type[Tokenized], definition.kind)


def _rule(definition: Definition) -> TokenRule:
    return _kind(definition).token_rule(definition.params)


def _shift(rule: TokenRule) -> int:
    """Tokens that differ only in so many low bits compete for one place."""
    return RANK_BITS if rule.registers else 0


def _pieces(sizes: Integers) -> list[slice]:
    if len(sizes) <= 1:
        return [slice(0, 1)] * len(sizes)
    edges = np.flatnonzero(np.diff(sizes.cumsum() // _PIECE_TOKENS)) + 1
    return [slice(*pair) for pair in pairwise([0, *edges.tolist(), len(sizes)])]


def _sorted_runs(
    rule: TokenRule, groups: Numbers, tokens: Integers, counts: Integers
) -> tuple[Numbers, Runs]:
    """The groups in rising order and a run for each, from a group and a token for each row."""
    shift, group_bits = _shift(rule), int(groups.max(initial=0)).bit_length()
    least = int(tokens.min(initial=rule.most)) >> shift << shift
    bits = max((int(tokens.max(initial=least)) - least).bit_length(), shift)
    if group_bits + bits > 63:  # as whole hashes are: their places among the others stand for them
        distinct, places = np.unique(tokens >> shift, return_inverse=True)
        low = (1 << shift) - 1
        numbers, runs = _sorted_runs(rule, groups, places << shift | tokens & low, counts)
        tokens = distinct[runs.tokens >> shift] << shift | runs.tokens & low
        return numbers, runs._replace(tokens=tokens)
    words = segments.as_words(groups, tokens, least, bits)
    if rule.counted:
        words, counts = _sorted_together(words, group_bits + bits, counts)
    else:
        words.sort()
        counts = _NO_COUNTS
    kept = np.empty_like(tokens)
    numbers, held = segments.collapse(words, counts, least, bits, shift, rule.keep, kept)
    return numbers, Runs(*held)


def _sorted_together(words: Integers, bits: int, counts: Integers) -> tuple[Integers, Integers]:
    """`sort` is several times as quick as `argsort`, so each word carries its row if that fits."""
    row_bits = len(words).bit_length()
    if bits + row_bits > 63:
        rows = words.argsort()
        return words[rows], counts[rows]
    words = words << row_bits | np.arange(len(words))
    words.sort()
    return words >> row_bits, counts[words & (1 << row_bits) - 1]
