"""Binary files, known by their first bytes, so that none is taken for text."""

import re
from typing import NamedTuple

HEAD_BYTES = 512  # enough for any signature


class Signature(NamedTuple):
    name: str
    pattern: bytes
    noun: str
    advice: str = ""  # for one who sent it as text

    def __str__(self) -> str:
        return f"{self.noun}: {self.advice}" if self.advice else f"{self.noun}, which holds no rows"


_INGEST = "load it with sketchd ingest"
_SIGNATURES = [
    Signature(*each)
    for each in (
        ("gzip", rb"\x1f\x8b", "compressed", "send it with Content-Encoding: gzip"),
        (
            "zstd",
            rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18",
            "compressed",
            "send it with Content-Encoding: zstd",
        ),
        ("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", "compressed with bzip2", _INGEST),
        ("xz", rb"\xfd7zXZ\0", "compressed with xz", _INGEST),
        ("lz4", rb"\x04\x22\x4d\x18", "compressed with lz4", "pipe it through lz4 -dc"),
        ("compress", rb"\x1f\x9d", "packed by compress", "pipe it through gzip -dc"),
        (
            "zip",
            rb"PK(?:\x03\x04|\x05\x06)",
            "a zip file or a workbook",
            f"unpack it, save it as CSV, or {_INGEST}",
        ),
        ("xls", rb"\xd0\xcf\x11\xe0", "a workbook, old or encrypted", "save it as CSV or .xlsx"),
        ("7z", rb"7z\xbc\xaf\x27\x1c", "a 7z archive", "unpack it"),
        ("rar", rb"Rar!\x1a\x07", "a RAR archive", "unpack it"),
        (
            "arrow",
            rb"\xff{4}",
            "an Arrow stream",
            "send it as application/vnd.apache.arrow.stream",
        ),
        ("arrow", rb"ARROW1\0\0", "an Arrow file", _INGEST),
        ("parquet", rb"PAR1\x15", "a Parquet file", _INGEST),
        ("avro", rb"Obj\x01", "an Avro file", "convert it to Parquet"),
        ("sqlite", rb"SQLite format 3\0", "an SQLite database", "export a table as CSV"),
        ("npy", rb"\x93NUMPY", "a NumPy file", "pass its array to the Python client"),
        ("pickle", rb"\x80[\x02-\x05]", "a Python pickle", "save the data as Parquet or CSV"),
        ("pdf", rb"%PDF-\d\.\d\s+(?:%[\x80-\xff]|\d+ \d+ obj)", "a PDF document"),
        ("png", rb"\x89PNG\r\n", "a PNG image"),
        ("jpeg", rb"\xff\xd8\xff", "a JPEG image"),
        ("gif", rb"GIF8[79]a.{0,7}\0", "a GIF image"),
        ("elf", rb"\x7fELF", "a program"),
        ("tar", rb".{257}ustar(?:  )?\0", "a tar archive", "unpack it, or pipe it through tar -xO"),
    )
]
_ANY = re.compile(b"|".join(b"(%b)" % each.pattern for each in _SIGNATURES), re.DOTALL)


def signature_of(head: bytes) -> Signature | None:
    found = _ANY.match(head)
    return _SIGNATURES[found.lastindex - 1] if found and found.lastindex else None


def signature_name(head: bytes) -> str | None:
    return signature.name if (signature := signature_of(head)) else None
