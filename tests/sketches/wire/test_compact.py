"""The compact export: its layout restated in plain Python, its size, and bytes that lie."""

import gzip
import io
import zlib

import datasketches as ds
import msgpack
import numpy as np
import pytest
import zstandard

from sketchd.sketches import SketchError, create, dumps, loads
from sketchd.sketches.errors import BadExportError, TooLargeError
from sketchd.sketches.windows import Window
from sketchd.sketches.wire import Export, planes, read_export, write_export
from tests.support.examples import ask_everything, fed, variants


def sealed(body, expanded):
    body += expanded.to_bytes(5, "little")
    return body + zlib.crc32(body).to_bytes(4, "little")


def table_of(piece, width=3, expanded=24):
    """A `count_min` of one row."""
    state = {"table": [3, [1, width], [piece]]}
    values = [1, "count_min", {"depth": 1, "width": width}, 0, None, None, state]
    return sealed(b"\xc1sk" + b"".join(map(msgpack.packb, values)), expanded)


def deflated(data):
    return zlib.compress(data, wbits=-15)


def plain_decode(coded, width, count, last):
    if isinstance(coded, bytes):
        return np.frombuffer(zstandard.decompress(coded), f"<u{width}").tolist()
    guess, *given = coded
    full = [p if len(p) == count else zlib.decompress(p, -15) if p else bytes(count) for p in given]
    words = []
    for i in range(count):
        word = sum(plane[i] << 8 * place for place, plane in enumerate(full))
        if guess:
            start = last[i] if guess == 2 else words[-1] if words else 0
            word = start + (-(word + 1) // 2 if word % 2 else word // 2)
        words.append(word % 2 ** (8 * width))
    return words


@pytest.mark.parametrize("width", [1, 2, 4, 8])
@pytest.mark.parametrize("count", [1, 2, 1000])
def test_planes_are_as_the_manual_says(width, count):
    rng, kind = np.random.default_rng(width), np.dtype(f"<u{width}")
    noise = rng.integers(0, 2 ** (8 * width), count, kind)
    near = noise + rng.integers(-2, 3, count).astype(kind)
    guesses = []
    for words in (noise * 0, noise | kind.type(1), np.sort(noise), near, noise & kind.type(3)):
        coded = planes.encode(words, noise)
        assert plain_decode(coded, width, count, noise.tolist()) == words.tolist()
        assert planes.decode(coded, kind, count, noise).tolist() == words.tolist()
        guesses.append(coded[0])
    assert count < 1000 or guesses == [0, 2, 1, 2, 0]


def test_the_layout_is_as_the_manual_says():
    sketch = loads(table_of([1, bytes([4, 1, 0])]))
    assert np.frombuffer(
        msgpack.unpackb(dumps(sketch))["state"]["table"][2][0], "<i8"
    ).tolist() == [2, 1, 1]
    assert dumps(sketch, compact=True) == table_of([0, bytes([2, 1, 1])])


def test_an_array_of_several_pieces_comes_back():
    sketch = create("count_min", width=100_000).update(np.arange(50_000), np.arange(1, 50_001))
    assert dumps(loads(dumps(sketch, compact=True))) == dumps(sketch)


@pytest.mark.parametrize(
    ("piece", "cause"),
    [
        ([], "a guess and planes"),
        ([0, 5], "a guess and planes"),
        (5, "expected list"),
        (b"\0" * 24, "frame is damaged"),
        (zstandard.compress(bytes(24)) + b"x", "frame is damaged"),
        (zstandard.compress(bytes(16)), "shorter than its shape"),
        (zstandard.compress(bytes(10**7)), "too large"),
        ([3], "unknown guess"),
        ([2], "no piece like it"),
        ([0, *[b""] * 9], "more planes"),
        ([0, b"\xff"], "cannot be inflated"),
        ([0, deflated(b"ab")], "one byte for each element"),
        ([0, deflated(bytes(10**7))], "one byte for each element"),
        ([0, deflated(b"abc") + b"x"], "one byte for each element"),
    ],
    ids=range(14),
)
def test_a_malformed_piece_is_refused(piece, cause):
    with pytest.raises(BadExportError, match=cause):
        loads(table_of(piece))


def test_it_expands_to_no_more_than_it_declares_or_the_reader_allows():
    with pytest.raises(BadExportError, match="as many bytes"):
        loads(table_of([0], expanded=23))
    with pytest.raises(TooLargeError):
        loads(table_of([0], width=100_000, expanded=800_000), max_bytes=799_999)


@pytest.mark.parametrize("definition", variants())
def test_altered_bytes_with_a_matching_checksum_are_refused_or_safe(definition):
    export, rng, refusals = dumps(fed(definition, 1), compact=True), np.random.default_rng(0), 0
    for _ in range(20):
        body = bytearray(export[:-9])
        body[rng.integers(3, len(body))] = rng.integers(256)
        try:
            assert ask_everything(loads(sealed(bytes(body), 2**24), max_bytes=2**24))
        except SketchError:
            refusals += 1
    assert refusals


def written(export, compact=False):
    write_export(export, file := io.BytesIO(), compact=compact)
    return file.getvalue()


@pytest.mark.parametrize("rows", [[], [3] * 5000, [3, 20_000] * 100], ids=len)
def test_a_window_comes_back_and_beats_its_standard_form_under_zstd(rows):
    keys = [np.arange(count) + 7919 * number for number, count in enumerate(rows)]
    buckets = {n: create("hyperloglog").update(each) for n, each in enumerate(keys)}
    export = Export(create("hyperloglog").definition, Window(60_000, 60_000 * 6000), buckets)
    standard, compact = written(export), written(export, compact=True)
    assert written(read_export(io.BytesIO(compact))) == standard
    assert len(compact) < compressed(standard)


@pytest.mark.parametrize(
    ("blocks", "expanded", "cause"),
    [
        ([zstandard.compress(b"\x90\x00")], 9, "nothing after"),
        ([zstandard.compress(b"\x90"), zstandard.compress(b"\x00")], 9, "the checksum after"),
        ([zstandard.compress(b"\x91")], 9, "malformed"),
        ([zstandard.compress(b"\x90")], 0, "no more bytes"),
        ([zstandard.compress(bytes(2**18 + 1))], 2**20, "too large"),
        ([[]], 9, "a block of buckets"),
    ],
    ids=range(6),
)
def test_malformed_blocks_of_a_window_are_refused(blocks, expanded, cause):
    values = [1, "count_min", {}, 0, [60_000, 600_000], None, *blocks]
    data = sealed(b"\xc1sk" + b"".join(map(msgpack.packb, values)), expanded)
    with pytest.raises(BadExportError, match=cause):
        read_export(io.BytesIO(data))


def compressed(data):
    return len(zstandard.compress(data, 1))


@pytest.mark.parametrize("definition", variants())
@pytest.mark.parametrize("batches", [1, 10])
def test_no_kind_is_larger_than_its_standard_form_under_zstd(definition, batches):
    sketch = fed(definition, *range(batches))
    assert compressed(dumps(sketch, compact=True)) <= compressed(dumps(sketch))


@pytest.mark.parametrize("kind", ["l0_norm", "l0_sampler", "sparse_recovery", "bloom", "l1_norm"])
def test_fingerprints_among_zeros_are_no_larger_either(kind):
    sketch = create(kind).update(range(600))
    assert len(dumps(sketch, compact=True)) <= compressed(dumps(sketch))


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [(gzip.compress, "gzip"), (zstandard.compress, "zstd"), (lambda _: b"", "empty")],
)
def test_a_file_that_is_compressed_or_empty_is_called_so(wrap, cause):
    with pytest.raises(BadExportError, match=cause):
        loads(wrap(table_of([0])))


@pytest.mark.parametrize("precision", [12, 14])
def test_hyperloglog_is_no_larger_than_hll_4(precision):
    theirs = ds.hll_sketch(precision, ds.HLL_4)
    for key in range(200_000):
        theirs.update(key)
    ours = create("hyperloglog", precision=precision).update(np.arange(200_000))
    assert compressed(dumps(ours, compact=True)) <= compressed(theirs.serialize_compact())


@pytest.mark.parametrize(
    ("kind", "dtype"), [(ds.kll_doubles_sketch, np.float64), (ds.kll_floats_sketch, np.float32)]
)
def test_kll_is_smaller_than_that_of_datasketches(kind, dtype):
    values = np.random.default_rng(0).lognormal(3, 1, 100_000).astype(dtype)
    (theirs := kind(400)).update(values)
    ours = create("kll", k=400, nonce=1).update(values)
    assert compressed(dumps(ours, compact=True)) < compressed(theirs.serialize())
