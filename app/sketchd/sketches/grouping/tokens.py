"""An optional part of the contract, for kinds whose state is a set of integers, called tokens.

Such a kind's groups all lie in shared arrays (`token_table.py`), so that a write, a roll-up or a
ranking makes no Python call for each group. Any other kind is grouped all the same, more slowly.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.jit import In, kernel

Integers = NDArray[np.int64]

RANK_BITS = 6


class TokenRule(NamedTuple):
    """Which tokens there are, and which of them a set keeps."""

    least: int
    most: int
    keep: int = 2**62  # only so many, the smallest
    counted: bool = False  # each has the sum of its rows' counts, and goes when that is zero
    # If this is not 0, a token is `register << RANK_BITS | rank`, with a rank from 1 up to that of
    # `most`, and each of so many registers keeps only its largest.
    registers: int = 0
    # An even token closes its set, and larger ones do not count: see `closed`.
    closes: bool = False

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which a table holds them."""
        return np.dtype(np.int32 if max(-self.least, self.most) < 2**31 else np.int64)

    @property
    def dense_room(self) -> int:
        """How many tokens take the space of a byte for each register."""
        return self.registers // self.dtype.itemsize


class Runs(NamedTuple):
    """Sets of tokens, each in rising order: set i is `tokens[offsets[i]:offsets[i + 1]]`."""

    offsets: Integers
    tokens: Integers  # on their way into a table, they may be of its `dtype`
    counts: Integers  # empty unless they are counted


class Tokenized(ABC):
    """A kind that subclasses this too must merge exactly. Its tokens are a stored format."""

    @classmethod
    @abstractmethod
    def token_rule(cls, params: Any) -> TokenRule: ...

    @classmethod
    @abstractmethod
    def tokenize(cls, params: Any, seed: int, batch: Any) -> Integers:
        """The token of each row."""

    @classmethod
    def coarsened(cls, params: Any, finer: Any, tokens: Integers) -> Integers:
        """The token of each row that had this token under finer parameters."""
        return tokens

    @abstractmethod
    def add_tokens(self, tokens: Integers, counts: Integers) -> None:
        """Become the sketch of the rows behind these tokens. It is empty so far."""

    @abstractmethod
    def to_tokens(self) -> tuple[Integers, Integers]:
        """The inverse of `add_tokens`, in rising order."""

    @classmethod
    @abstractmethod
    def scores(
        cls, params: Any, runs: Runs, query: str, arguments: Mapping[str, Any]
    ) -> NDArray[np.float64] | None:
        """For each set, a figure that orders it as the first estimate of this query would, with
        NaN for null. None if there is no quick way, and each group has to be asked."""


def closed(rule: TokenRule, runs: Runs) -> Runs:
    """Each set up to the token that closes it, in the one form that equal sets share.

    A full set is closed by its last token, rounded down to an even one. Closing with `most` says
    nothing, so that is left out. Since `keep` bounds what lies beyond, sets are closed only when
    they are read.
    """
    if not rule.closes:
        return runs
    return Runs(*_close(runs.offsets, runs.tokens, rule.keep, rule.most), runs.counts)


@kernel
def _close(
    offsets: In[np.int64], tokens: In[np.int64], keep: int, most: int
) -> tuple[Integers, Integers]:
    ends, kept, length = np.zeros(len(offsets), np.int64), np.empty(len(tokens), np.int64), 0
    for run in range(len(offsets) - 1):
        for at in range(offsets[run], offsets[run + 1]):
            token = tokens[at] & -2 if at - offsets[run] == keep - 1 else tokens[at]
            kept[length] = token
            length += token != most
            if token & 1 == 0:
                break
        ends[run + 1] = length
    return ends, kept[:length]
