import numpy as np
import pytest

from sketchd.sketches.arithmetic import varints

EDGES = [2**bits + step for bits in range(63) for step in (-1, 0, 1)] + [2**63 - 1]


def leb128(word):
    return [word] if word < 128 else [word & 127 | 128, *leb128(word >> 7)]


@pytest.mark.parametrize("signed", [False, True])
def test_values_of_every_length_are_leb128(signed):
    values = [*EDGES, *(-1 - value for value in EDGES), 1]
    words = [(value << 1 ^ value >> 63 if signed else value) % 2**64 for value in values]
    assert varints.encode(np.array(values), signed).tolist() == [
        byte for word in words for byte in leb128(word)
    ]
