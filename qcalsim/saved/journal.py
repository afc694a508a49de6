"""An append-only file of JSON lines that survives being cut off at any byte."""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from time import monotonic
from typing import Any

_SYNC_EVERY = 2.0  # seconds of work that a power cut may cost
_CHECK = b'{"crc32":"%08x",'
_CHECK_SIZE = len(_CHECK % 0)


def encode(record: dict[str, Any]) -> bytes:
    """One line of strict JSON. It opens with a checksum of the rest of the line."""
    body = json.dumps(_spelled(record), separators=(",", ":"), allow_nan=False)[1:].encode()
    return _CHECK % zlib.crc32(body) + body + b"\n"


def decode(line: bytes) -> dict[str, Any] | None:
    """The record, or None if the line is torn or damaged."""
    body = line[_CHECK_SIZE:].rstrip(b"\r\n")
    if not line.endswith(b"\n") or line[:_CHECK_SIZE] != _CHECK % zlib.crc32(body) or not body:
        return None
    record: dict[str, Any] = json.loads(b"{" + body, object_hook=_unspelled)
    return record


def _spelled(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, list | tuple):
        return [_spelled(item) for item in value]
    if isinstance(value, dict):
        return {key: _spelled(item) for key, item in value.items()}
    return value


def _unspelled(table: dict[str, Any]) -> Any:
    return float(table["$float"]) if "$float" in table else table


class Journal:
    """One writer at a time. Opening it drops a half-written last line."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("a+b", buffering=0)
        self._synced = monotonic()
        self._size = self._whole_lines()
        self._file.truncate(self._size)

    def _whole_lines(self) -> int:
        end = self._file.seek(0, os.SEEK_END)
        while end:
            start = self._file.seek(max(end - 65536, 0))
            if found := self._file.read(end - start).rfind(b"\n") + 1:
                return start + found
            end = start
        return 0

    def __iter__(self) -> Iterator[tuple[dict[str, Any], tuple[int, int]]]:
        """Each sound record, with its place in the file."""
        offset = 0
        with self._path.open("rb") as stream:
            for line in stream:
                if record := decode(line):
                    yield record, (offset, len(line))
                offset += len(line)

    def line(self, place: tuple[int, int]) -> bytes:
        self._file.seek(place[0])
        return self._file.read(place[1])

    def append(self, line: bytes) -> tuple[int, int]:
        """Add an encoded record, and give its place."""
        place, rest = (self._size, len(line)), line
        while rest:  # a nearly full disk takes part of a line before it fails
            rest = rest[self._file.write(rest) :]
        self._size += len(line)
        if monotonic() - self._synced > _SYNC_EVERY:
            self.sync()
        return place

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = monotonic()

    def close(self) -> None:
        self._file.close()
