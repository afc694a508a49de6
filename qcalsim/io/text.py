"""The one place where a user's file becomes text."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from qcalsim.basics.frames import FRAMES, named
from qcalsim.errors import InputError, shown
from qcalsim.io.code_pages import decode_western
from qcalsim.io.packing import GZIP, gunzip
from qcalsim.io.tables.workbooks import is_workbook, workbook_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AGAIN = "save the table as .xlsx or CSV"
_UNPACK = "unpack it first, since only gzip of a single file is read"
AS_FRAME = (
    "in Python, load it with {}, and pass a pandas DataFrame in place of the file, as in "
    "qcalsim.fit(frame)"
)
_NOT_TEXT = {
    rb"MATLAB \d": ("a MATLAB file", AS_FRAME.format("scipy.io.loadmat")),
    rb"\x93NUMPY": ("a NumPy .npy file", AS_FRAME.format("numpy.load")),
    rb"PK\x03\x04.{26}[^/]{1,200}?\.npy": ("a NumPy .npz file", AS_FRAME.format("numpy.load")),
    rb"\x89HDF": ("an HDF5 file", AS_FRAME.format("h5py or pandas.read_hdf")),
    rb"PAR1\x15": ("a Parquet file", AS_FRAME.format("pandas.read_parquet")),
    rb"SQLite format 3\x00": ("an SQLite database", AS_FRAME.format("pandas.read_sql")),
    rb"\xd0\xcf\x11\xe0": ("an .xls workbook, or an Office file with a password", _SAVE_AGAIN),
    rb"PK\x03\x04.{26}mimetype.{0,40}opendocument\.spreadsheet": ("an .ods workbook", _SAVE_AGAIN),
    rb"PK\x03\x04.*xl/workbook\.bin": ("an .xlsb workbook", _SAVE_AGAIN),
    rb"PK\x03\x04.{26}[^/]{1,200}?\.kml": (
        "a KMZ file, which is zipped KML",
        "open it in QGIS, and export its lines as a CSV file of source, target and length",
    ),
    rb"PK\x03\x04": ("a zip archive or a damaged workbook", _UNPACK),
    rb".{257}ustar(?:\x00|  \x00)": ("a tar archive", _UNPACK),
    rb"\x1f\x8b": ("a gzip file inside another", _UNPACK),
    rb"BZh\d1AY&SY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ\x00": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
}
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}?encoding=["']((?!utf)[\w-]+)""", re.IGNORECASE)
_JAPANESE_ESCAPE = b"\x1b$B"  # ISO-2022-JP, whose bytes would all pass for ASCII


def user_path(given: str | os.PathLike[str]) -> Path:
    """A file or folder as the user named it, with ``~`` for their home."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected the path of a file or folder, not a {type(given).__name__}")
    if "\0" in os.fspath(given):
        raise InputError(f"{shown(given)} is not a path")
    return Path(os.path.expanduser(given))


def table_path(given: Any) -> Path:
    """As ``user_path``, where a DataFrame may stand for the file."""
    return user_path(named(given))


def file_name(path: Path) -> str:
    """For messages. A DataFrame is in no folder."""
    return path.name if path.name in FRAMES else str(path)


def format_suffix(path: Path) -> str:
    """The suffix that tells a file's format, in lower case: ``.gml`` for ``net.GML.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_bytes(path: Path) -> bytes:
    """The file's bytes, unpacked if it is a gzip file, whatever its name."""
    try:
        data = FRAMES.get(path.name) or path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", file=str(path)) from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file", file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    return gunzip(data, str(path)) if data.startswith(GZIP) else data


def read_text(path: Path) -> str:
    """The file's text with ``\\n`` line ends. It may be UTF-8, UTF-16, UTF-32 or Windows-1252.

    A gzip file is unpacked, and an Excel workbook gives its table as tab-separated text.
    """
    return read_table_text(path, ())[0]


def read_table_text(
    path: Path, known: Collection[str], sheet: str | None = None
) -> tuple[str, list[str]]:
    """As ``read_text``, with warnings of the sheets that are not read.

    ``known`` holds the names that the table's columns may have, which tell its sheet from others.
    """
    data, name = read_bytes(path), file_name(path)
    if is_workbook(data):
        return workbook_text(data, name, known, sheet)
    if sheet is not None:
        raise InputError("this is no .xlsx workbook, so it has no sheets", ("sheet",), name)
    for signature, (kind, advice) in _NOT_TEXT.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"this is {kind}, not a text file; {advice}", file=name, line=1)
    text = decode(data, name)
    if not text or text.isspace():
        raise InputError("the file is empty", file=name)
    return text, []


def decode(data: bytes, name: str) -> str:
    encoding = _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"the text is damaged or cut short: it is not valid {encoding}", (), name, line
            ) from None
        text = _as_declared(data) or decode_western(data, name)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("this is not a text file", (), name, line)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _as_declared(data: bytes) -> str | None:
    """The text of an XML file, in the code page that it names."""
    if declared := _XML_ENCODING.match(data):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode())
    return None


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 0.4 * len(data[:400]) and min(even, odd) < 4:  # UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return "iso-2022-jp" if _JAPANESE_ESCAPE in data[:100_000] and data.isascii() else None
