"""The kernels of `token_table.py`, which describes the layout.

Tokens are counted if the array of their counts is not empty. `shift` is how many low bits of a
token are its rank, and `dense` the length of a dense segment, or 0 if there can be none.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.bits import choose, prefetch
from sketchd.sketches.grouping.tokens import RANK_BITS
from sketchd.sketches.jit import In, In2, Int, Out, Out2, device, i64, kernel, lean_kernel, u64

START, SIZE, ROOM = 0, 1, 2
DENSE = 2**32 - 1  # as a size
_RANK = (1 << RANK_BITS) - 1

Arrays = tuple[NDArray[np.int64], NDArray[Any], NDArray[np.int64]]


@kernel
def bring_together(
    groups: In[np.int64], tokens: In[Int], counts: In[np.int64], count: int
) -> Arrays:
    """A run for each of `count` groups, with its rows in the order in which they came."""
    offsets = np.zeros(count + 2, np.int64)  # each moves from its run's start to its end
    for row in range(len(groups)):
        offsets[u64(groups[row] + 2)] += 1
    for group in range(count):
        offsets[group + 2] += offsets[group + 1]
    moved, moved_counts = np.empty_like(tokens), np.empty_like(counts)
    for row in range(len(groups)):
        at = u64(offsets[u64(groups[row] + 1)])
        moved[at], offsets[u64(groups[row] + 1)] = tokens[row], at + u64(1)
        if len(counts):
            moved_counts[at] = counts[row]
    return offsets[:-1], moved, moved_counts


@kernel
def as_words(groups: In[np.int64], tokens: In[Int], least: int, bits: int) -> NDArray[np.int64]:
    """Each group, followed by its token less `least` in so many bits."""
    words = np.empty(len(groups), np.int64)
    for row in range(len(groups)):
        words[row] = (groups[row] << bits) + (tokens[row] - least)
    return words


@kernel
def collapse(
    words: In[np.int64],
    counts: In[np.int64],
    least: int,
    bits: int,
    shift: int,
    keep: int,
    kept: Out[Int],
) -> tuple[NDArray[np.int64], Arrays]:
    """The groups and their runs, from rising words. `kept` has room for a token of each."""
    most = min(len(words), (words[-1] >> bits) + 1) if len(words) else 0
    numbers, offsets = np.empty(most + 1, np.int64), np.empty(most + 2, np.int64)
    sums = np.empty(len(counts), np.int64)
    offsets[0] = runs = length = size = total = 0
    for at in range(len(words)):  # with no branch on the data
        word, following = words[at], words[at + 1] if at + 1 < len(words) else -1
        total += counts[at] if len(counts) else 1
        kept[u64(length)] = (word & (1 << bits) - 1) + least
        if len(counts):
            sums[u64(length)] = total
        new_token, new_group = (
            word >> shift != following >> shift,
            word >> bits != following >> bits,
        )
        stays = new_token & (total != 0) & (size < keep)
        length += stays
        numbers[u64(runs)], offsets[u64(runs + 1)] = word >> bits, length
        runs, size = runs + new_group, (size + stays) * (not new_group)
        total *= not new_token
    return numbers[:runs], (offsets[: runs + 1], kept[:length], sums[:length])


@kernel
def sift(
    tokens: Out[Int],
    places: In2[np.uint32],
    numbers: In[np.int64],
    offsets: In[np.int64],
    new_tokens: In[Int],
    new_counts: In[np.int64],
    keep: int,
) -> Arrays:
    """Deal with the runs that need no sorting: those of dense groups, and those that a full group
    has no place for. Returns a group, a token and a count for each token of the others."""
    ranks = tokens.view(np.uint8)
    groups, left = np.empty(len(new_tokens), np.int64), np.empty_like(new_tokens)
    counts, length = np.empty(len(new_counts), np.int64), u64(0)
    for run in range(len(numbers)):
        prefetch(places, 3 * numbers[min(run + 16, len(numbers) - 1)])
        start, size = i64(places[numbers[run], START]), i64(places[numbers[run], SIZE])
        if size == DENSE:
            _raise_ranks(ranks, tokens.itemsize * start, new_tokens, offsets[run], offsets[run + 1])
            continue
        most = tokens[start + size - 1] if size == keep else 2**63 - 1
        for at in range(u64(offsets[run]), u64(offsets[run + 1])):
            groups[length], left[length] = numbers[run], new_tokens[at]
            if len(new_counts):
                counts[length] = new_counts[at]
            length += u64(new_tokens[at] <= most)
    return groups[:length], left[:length], counts[:length]


@lean_kernel
def merge(
    tokens: Out[Int],
    counts: Out[np.int64],
    places: Out2[np.uint32],
    used: int,
    numbers: In[np.int64],
    offsets: In[np.int64],
    new_tokens: In[Int],
    new_counts: In[np.int64],
    done: int,
    shift: int,
    keep: int,
    dense: int,
    merged: Out[Int],
    sums: Out[np.int64],
) -> tuple[int, int, int]:
    """Add the runs from number `done` on to their groups, until one needs more room than is free.
    Returns that run, `used` and the room wanted. `merged` and `sums` are scratch space."""
    ranks = tokens.view(np.uint8)
    for run in range(done, len(numbers)):
        _fetch_ahead(tokens, places, numbers, run)
        group, first, last = numbers[run], offsets[run], offsets[run + 1]
        start, size = i64(places[group, START]), i64(places[group, SIZE])
        if size == DENSE or first == last:
            _raise_ranks(ranks, tokens.itemsize * start, new_tokens, first, last)
            continue
        # The tokens below the first new one stay where they are, and the others go by `merged`.
        below = _count_below(tokens, start, size, new_tokens[first] >> shift << shift)
        mine, theirs, length = start + below, first, 0
        while mine < start + size and theirs < last:  # with no branch on the data
            old, new = i64(tokens[u64(mine)]), i64(new_tokens[u64(theirs)])
            is_old, is_new = old >> shift <= new >> shift, new >> shift <= old >> shift
            merged[u64(length)] = i64(
                choose(i64(is_old ^ is_new), u64(min(old, new)), u64(max(old, new)))
            )
            total = 1
            if len(new_counts):
                total = counts[u64(mine)] * is_old + new_counts[u64(theirs)] * is_new
                sums[u64(length)] = total
            mine, theirs, length = mine + is_old, theirs + is_new, length + (total != 0)
        _copy(tokens, counts, mine, merged, sums, length, start + size - mine)
        _copy(new_tokens, new_counts, theirs, merged, sums, length, last - theirs)
        grown = min(below + length + (start + size - mine) + (last - theirs), keep)
        if grown > places[group, ROOM]:
            room = min(grown + (grown // 2 if size else 0), dense if dense else keep)
            if used + room > len(tokens):
                return run, used, room
            places[group, START], places[group, ROOM] = used, room
            before, start, used = start, used, used + room
            if room == dense:
                _raise_ranks(ranks, tokens.itemsize * start, tokens, before, before + size)
                _raise_ranks(ranks, tokens.itemsize * start, new_tokens, first, last)
                places[group, SIZE] = DENSE
                continue
            _copy(tokens, counts, before, tokens, counts, start, below)
        _copy(merged, sums, 0, tokens, counts, start + below, grown - below)
        places[group, SIZE] = grown
    return len(numbers), used, 0


@device
def _fetch_ahead(tokens: In[Int], places: In2[np.uint32], numbers: In[np.int64], run: int) -> None:
    prefetch(places, 3 * numbers[min(run + 16, len(numbers) - 1)])
    prefetch(tokens, places[numbers[min(run + 8, len(numbers) - 1)], START])


@device
def _raise_ranks(ranks: Out[np.uint8], start: int, tokens: In[Int], first: int, last: int) -> None:
    for i in range(u64(first), u64(last)):
        at = u64(start + (tokens[i] >> RANK_BITS))
        ranks[at] = max(ranks[at], tokens[i] & _RANK)


@device
def _count_below(tokens: In[Int], start: int, size: int, limit: int) -> int:
    at = start
    while size > 1:  # without a branch, which would be mispredicted half of the time
        half = size >> 1
        at += half * (tokens[u64(at + half - 1)] < limit)
        size -= half
    if size:
        at += tokens[u64(at)] < limit
    return at - start


@device
def _copy(
    tokens: In[Any],
    counts: In[np.int64],
    start: int,
    to_tokens: Out[Any],
    to_counts: Out[np.int64],
    to: int,
    length: int,
) -> None:
    for i in range(u64(length)):
        to_tokens[u64(to) + i] = tokens[u64(start) + i]
    for i in range(u64(length if len(counts) else 0)):
        to_counts[u64(to) + i] = counts[u64(start) + i]


@kernel
def close_gaps(
    tokens: In[Int],
    counts: In[np.int64],
    places: Out2[np.uint32],
    to_tokens: Out[Int],
    to_counts: Out[np.int64],
) -> int:
    """Copy every segment to new arrays, end to end. Returns how much of them is used."""
    used = 0
    for group, place in enumerate(places):
        prefetch(tokens, places[min(group + 8, len(places) - 1), START])
        length = min(place[SIZE], place[ROOM])
        _copy(tokens, counts, place[START], to_tokens, to_counts, used, length)
        place[START] = used
        used += place[ROOM]
    return used


@kernel
def gather(
    tokens: In[Int],
    counts: In[np.int64],
    places: In2[np.uint32],
    numbers: In[np.int64],
    most: int,
) -> Arrays:
    """The runs of these groups, which have at most `most` tokens in all."""
    ranks = tokens.view(np.uint8)
    offsets = np.zeros(len(numbers) + 1, np.int64)
    found, sums = np.empty(most + 1, np.int64), np.empty(most if len(counts) else 0, np.int64)
    length = 0
    for run in range(len(numbers)):
        _fetch_ahead(tokens, places, numbers, run)
        start, size = i64(places[numbers[run], START]), i64(places[numbers[run], SIZE])
        if size == DENSE:
            for register in range(tokens.itemsize * i64(places[numbers[run], ROOM])):  # no branch
                rank = ranks[u64(tokens.itemsize * start + register)]
                found[u64(length)] = register << RANK_BITS | rank
                length += rank != 0
        else:
            _copy(tokens, counts, start, found, sums, length, size)
            length += size
        offsets[run + 1] = length
    return offsets, found[:length], sums[:length]


@kernel
def gaps(offsets: In[np.int64], tokens: In[np.int64], least: int) -> NDArray[np.int64]:
    """Each token less the one before it in its run, or less `least`, modulo 2^64."""
    found = np.empty(len(tokens), np.int64)
    for run in range(len(offsets) - 1):
        before = least
        for at in range(u64(offsets[run]), u64(offsets[run + 1])):
            found[at], before = i64(u64(tokens[at]) - u64(before)), tokens[at]
    return found


@kernel
def undo_gaps(
    offsets: In[np.int64], values: Out[np.int64], least: int, most: int, shift: int
) -> bool:
    """Turn untrusted gaps into tokens. Returns whether they are tokens that a run can hold."""
    for run in range(len(offsets) - 1):
        before = least
        for at in range(offsets[run], offsets[run + 1]):
            token = i64(u64(before) + u64(values[at]))
            rising = at == offsets[run] or token >> shift > before >> shift
            ranked = not shift or 1 <= token & _RANK <= most & _RANK
            if not (least <= token <= most and rising and ranked):
                return False
            values[at] = before = token
    return True
