"""The digest of a file of any size, for ETags, receipts and backups."""

import hashlib
from typing import IO

_PIECE_BYTES = 2**20


def sha256_of(file: IO[bytes]) -> bytes:
    """Of the whole file, from its start."""
    digest = hashlib.sha256()
    file.seek(0)
    while piece := file.read(_PIECE_BYTES):
        digest.update(piece)
    return digest.digest()
