"""The serialized forms of Apache DataSketches, for `theta` and `kll`.

>>> visitors = create("theta").update(["ann", "bob"])
>>> loads(dumps(visitors)).distinct().estimate
2

These bytes have no checksum. All that their layout lets a reader check is checked, but a changed
bit in a hash or a value can give another valid sketch.
"""

from typing import Any

from sketchd.sketches.contract import MAX_SKETCH_BYTES, AnySketch, Definition
from sketchd.sketches.datasketches import compact_theta, kll_levels
from sketchd.sketches.datasketches.cursor import Cursor
from sketchd.sketches.datasketches.kll_levels import ValueType
from sketchd.sketches.errors import IncompatibleError, InvalidError
from sketchd.sketches.wire import starts_like_export

__all__ = ["ValueType", "dumps", "loads"]

_KINDS = {compact_theta.FAMILY: "theta", kll_levels.FAMILY: "kll"}
_THETA_TABLES = (1, 2, 4)  # the families of Java's updatable theta sketches, and of its unions


def check_kind(definition: Definition) -> None:
    if (kind := definition.kind.kind) not in _KINDS.values():
        raise InvalidError(f"only theta and kll have a form in DataSketches, and this is {kind}")


def dumps(sketch: AnySketch) -> bytes:
    """A compact theta sketch, or a KLL sketch of doubles. Groups are merged."""
    check_kind(sketch.definition)
    whole: Any = sketch.whole()
    return compact_theta.write(whole) if whole.kind == "theta" else kll_levels.write(whole)


def loads(
    data: bytes,
    like: Definition | None = None,
    values: ValueType | None = None,
    max_bytes: int = MAX_SKETCH_BYTES,
) -> Any:
    """The sketch in untrusted bytes, with the parameters and seed of `like` if that is given.

    The bytes of a KLL sketch do not name the type of its `values`, which are usually doubles.
    """
    cursor = Cursor(data, max_bytes)
    cursor.require(len(data) >= 8, "it is shorter than any sketch")
    cursor.require(not starts_like_export(data), "it looks like an export of sketchd")
    family, like = data[2], like and like.plain
    cursor.require(family not in _THETA_TABLES, "it is not compact: serialize its compact()")
    cursor.require(family in _KINDS, f"its family is {family}, not compact theta (3) or KLL (15)")
    if like and like.kind.kind != _KINDS[family]:
        raise IncompatibleError(f"the bytes hold a {_KINDS[family]}, not a {like.kind.kind}")
    if family == kll_levels.FAMILY:
        return kll_levels.read(cursor, like, values)
    if values is not None:
        raise InvalidError("values names the type of a KLL sketch, and this is a theta sketch")
    return compact_theta.read(cursor, like)
