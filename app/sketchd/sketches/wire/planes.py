"""An array of words in few bytes, without loss.

Each word is stored as its distance from a guess: nothing, the word before it (which suits sorted
values and offsets), or the same word of the array before (which suits a second bound). The lowest
bytes of all those distances make one plane, the next bytes another, and so on. High planes are
mostly zero, and each plane is deflated alone, so that it gets a Huffman code of its own.

Wide random words that repeat or lie among zeros, as fingerprints do, are smaller whole under zstd.
"""

import zlib
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

Words = NDArray[Any]  # unsigned and little-endian, so that differences wrap around

_NOTHING, _NEIGHBOUR, _LAST_ARRAY = range(3)
_THOROUGH_BYTES = 2**16  # a longer plane gets only a quick search for repeats


def encode(words: Words, last: Words | None) -> list[Any] | bytes:
    """A frame, or else the best guess and then the planes. An empty plane is all zeros."""
    distances = {_NOTHING: words, _NEIGHBOUR: _folded(np.diff(words, prepend=words[:1] * 0))}
    if last is not None and (last.dtype, last.shape) == (words.dtype, words.shape):
        distances[_LAST_ARRAY] = _folded(words - last)
    planes = {guess: _planes(each) for guess, each in distances.items()}
    best = min(planes, key=lambda guess: sum(map(_entropy, planes[guess])))
    coded, frame = list(map(_deflated, planes[best])), framed(words.view(np.uint8).data)
    return frame if len(frame) < sum(map(len, coded)) else [best, *coded]


def decode(coded: list[Any] | bytes, kind: np.dtype[Any], count: int, last: Words | None) -> Words:
    """The words in what need not be trusted, or a ValueError."""
    if isinstance(coded, bytes):
        if len(whole := unframed(coded, count * kind.itemsize)) != count * kind.itemsize:
            raise ValueError("a piece is shorter than its shape calls for")
        return np.frombuffer(whole, kind)
    if [type(part) for part in coded] != [int] + [bytes] * (len(coded) - 1):
        raise ValueError("a piece is not a guess and planes")
    guess, *planes = coded
    if len(planes) > kind.itemsize:
        raise ValueError("a piece has more planes than its type has bytes")
    table = np.zeros((count, kind.itemsize), np.uint8)
    for place, plane in enumerate(planes):
        if plane:
            table[:, place] = np.frombuffer(_inflated(plane, count), np.uint8)
    words = table.view(kind).reshape(-1)
    if guess == _NOTHING:
        return words
    distances: Words = words >> 1 ^ -(words & 1)
    if guess == _NEIGHBOUR:
        return np.cumsum(distances, dtype=kind)
    if guess != _LAST_ARRAY or last is None or (last.dtype, last.shape) != (kind, (count,)):
        raise ValueError("a piece has an unknown guess, or no piece like it comes before")
    distances += last
    return distances


def framed(data: bytes | bytearray | memoryview) -> bytes:
    return zstandard.compress(data)


def unframed(frame: bytes, most: int) -> bytes:
    try:
        if not 0 < zstandard.frame_content_size(frame) <= most:
            raise ValueError("a zstd frame states no size, or too large a one")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise ValueError(f"a zstd frame is damaged: {error}") from None


def _folded(differences: Words) -> Words:
    """0, -1, 1, -2 become 0, 1, 2, 3."""
    return differences << 1 ^ -(differences >> 8 * differences.itemsize - 1)


def _planes(words: Words) -> NDArray[np.uint8]:
    """Up to the highest that is not all zeros."""
    used = (int(words.max()).bit_length() + 7) // 8
    return np.ascontiguousarray(words.view(np.uint8).reshape(len(words), -1).T[:used])


def _entropy(plane: NDArray[np.uint8]) -> float:
    counts = np.bincount(plane)
    counts = counts[counts > 0]
    return float(counts @ np.log2(len(plane) / counts))


def _deflated(plane: NDArray[np.uint8]) -> bytes:
    """The plane itself, unless deflating shortens it. Among small random numbers, repeats are
    coincidences that cost more than they save, so it also tries without them."""
    if not plane.any():
        return b""
    tries = [plane.tobytes()]
    level = 6 if len(plane) <= _THOROUGH_BYTES else 1
    for strategy in (zlib.Z_HUFFMAN_ONLY, zlib.Z_DEFAULT_STRATEGY):
        stream = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=strategy)
        tries.append(stream.compress(tries[0]) + stream.flush())
    return min(tries, key=len)


def _inflated(plane: bytes, length: int) -> bytes:
    if len(plane) == length:
        return plane
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        found = stream.decompress(plane, length + 1)
    except zlib.error as error:
        raise ValueError(f"a plane cannot be inflated: {error}") from None
    if len(found) != length or not stream.eof or stream.unused_data:
        raise ValueError("a plane has not one byte for each element")
    return found
