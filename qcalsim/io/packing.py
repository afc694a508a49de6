"""Compressed files, and the limit on what they may unpack to."""

from __future__ import annotations

import gzip
import io
import os
import zlib

from qcalsim.errors import InputError

UNPACKED_VARIABLE = "QCALSIM_MAX_UNPACKED_MB"
GZIP = b"\x1f\x8b"
_UNPACKED_MB = 500
_MEGABYTE = 1_000_000


def check_unpacked_size(size: int, name: str) -> None:
    """Refuse ``size`` bytes if they are past the limit: a small file can unpack to any size."""
    limit = os.environ.get(UNPACKED_VARIABLE, str(_UNPACKED_MB))
    if not limit.isdecimal():
        raise InputError(f"{UNPACKED_VARIABLE} must be a whole number, not {limit!r}")
    if size > int(limit) * _MEGABYTE:
        raise InputError(
            f"it unpacks to more than {int(limit):,} MB; to raise the limit, set the environment "
            f"variable {UNPACKED_VARIABLE}",
            file=name,
        )


def gunzip(data: bytes, name: str) -> bytes:
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read(_MEGABYTE):
                unpacked.write(block)
                check_unpacked_size(unpacked.tell(), name)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short", file=name) from None
    return unpacked.getvalue()
