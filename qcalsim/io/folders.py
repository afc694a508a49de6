"""Output folders: written whole or not at all, and never over other work unasked."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError
from qcalsim.io.documents import parse_json
from qcalsim.io.text import read_text
from qcalsim.notes import option
from qcalsim.version import __version__

Files = dict[str, str | bytes]
"""The contents of a folder, by file name."""
Content = str | bytes | Iterable[str]
"""One file, whole or in pieces that are made as they are written."""

FORMAT_VERSION = 1
MANIFEST, REPLAY, INPUTS = "manifest.json", "replay.json", "inputs"
WRITTEN = f"{INPUTS}/scenario.json"
"""Where a saved folder keeps its scenario as it was written."""
_LOCK = ".lock"
_DRAFT = ".draft"  # a file on its way in
_DERIVED = ("report.html",)  # made from a saved folder later, so stale once it is replaced


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def document_text(data: Mapping[str, Any]) -> str:
    """A saved JSON file, as ``read_document`` expects it."""
    return json_text({"format_version": FORMAT_VERSION, **data})


def csv_text(table: Any) -> str:
    """A DataFrame as CSV. Lists become JSON, and no text can pass for a spreadsheet formula."""
    text = {name: table[name].map(_cell) for name in table if table[name].dtype.kind in "OUT"}
    return str(table.assign(**text).to_csv(index=False, lineterminator="\n"))


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    # The writer would leave these unquoted, and a reader would end the row or the cell there.
    text = value.replace("\r", "\\r").replace("\0", "\\x00")
    looks_like_a_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if looks_like_a_formula else text


def check_target(folder: Path, overwrite: bool) -> None:
    """Fail now, before any long work, if ``folder`` could not be written."""
    name = str(folder)
    if not folder.exists():
        parent = next(each for each in folder.absolute().parents if each.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"cannot be made: {parent} is not a writable folder", file=name)
    elif not folder.is_dir():
        raise InputError("this is a file; the output needs a folder", file=name)
    elif any(path.name not in (_LOCK, _DRAFT) for path in folder.iterdir()):
        if not (folder / MANIFEST).is_file():
            raise InputError("the folder holds other files; choose a new or empty one", file=name)
        if not overwrite:
            raise InputError(
                "the folder already holds saved results; choose another, or pass "
                f"{option('force')} "
                "to replace them",
                file=name,
            )
        if read_manifest(folder)["kind"] == "sweep":
            with locked(folder):
                pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other writers.

    The system lets go if this process dies. Where the file system has no locks, the lock is the
    file's being there, and a process that is killed leaves it behind.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    path, has_locks = folder / _LOCK, _has_locks(folder)
    lock = FileLock(path) if has_locks else SoftFileLock(path)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        cause = "another sweep is writing to this folder; wait for it, or choose another"
        if not has_locks:
            cause = (
                f"the lock file {path} is there. This file system has no file locks (flock), so "
                "a sweep that was killed leaves it behind. If no sweep is writing to this folder "
                "from any machine, delete that file and run the same command again"
            )
        raise InputError(cause, file=str(folder)) from None
    with held:
        yield


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=_LOCK) as trial:
        try:
            fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def write_folder(
    folder: Path, kind: str, files: Mapping[str, Content], overwrite: bool = False
) -> None:
    """Build the folder beside its place, then rename it in. A user's own files there are kept."""
    check_target(folder, overwrite)
    target = folder.resolve()
    if target.exists() and Path.cwd().is_relative_to(target):
        return _write_in_place(folder, kind, files)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    old = draft.with_suffix(".replaced")
    try:
        if (target / MANIFEST).is_file():
            shutil.copytree(target, draft, symlinks=True)
            remove_files(draft)
        for name, content in {**files, MANIFEST: _manifest(kind, files)}.items():
            (draft / name).unlink(missing_ok=True)  # never write through a link
            _write(draft / name, content)
        check_target(folder, overwrite)  # another run may have finished meanwhile
        if target.exists():
            target.rename(old)
        draft.rename(target)
    except OSError as error:
        raise _unwritable(folder, error) from None
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def _write_in_place(folder: Path, kind: str, files: Mapping[str, Content]) -> None:
    """For the folder that the shell is in. If that were replaced, the shell would see no files."""
    try:
        if (folder / MANIFEST).is_file():
            remove_files(folder)
        add_files(folder, kind, files)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot be written: {error.strerror or error}", file=str(folder))


def add_files(
    folder: Path, kind: str, files: Mapping[str, Content], listed: Collection[str] = ()
) -> None:
    """Write into a folder in place, each file whole or not at all. ``listed`` names others that
    belong to it. The manifest goes first, so that no file is ever there unlisted."""
    known = read_manifest(folder)["files"] if (folder / MANIFEST).is_file() else []
    for name, content in {MANIFEST: _manifest(kind, {*known, *listed, *files}), **files}.items():
        try:
            _write(folder / _DRAFT, content)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / _DRAFT).replace(folder / name)
        finally:
            (folder / _DRAFT).unlink(missing_ok=True)


def remove_files(folder: Path, keep: Collection[str] = ()) -> None:
    """Remove what was saved or derived here, but for ``keep``. A user's own files stay."""
    manifest = read_manifest(folder)
    stale = {*manifest["files"], *_DERIVED} - {*keep, MANIFEST, _LOCK}
    for path in list(folder.rglob("*")):
        if path.relative_to(folder).as_posix() in stale and not path.is_dir():
            path.unlink()
    _write(folder / _DRAFT, _manifest(manifest["kind"], set(manifest["files"]) - stale))
    (folder / _DRAFT).replace(folder / MANIFEST)


def _manifest(kind: str, files: Collection[str]) -> str:
    return document_text({"kind": kind, "qcalsim": __version__, "files": sorted(files)})


def _write(path: Path, content: Content) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        for piece in [content] if isinstance(content, str | bytes) else content:
            stream.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        stream.flush()
        os.fsync(stream.fileno())


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"this is not a saved folder: it has no {MANIFEST}"
        raise InputError(cause if folder.exists() else "no such folder", file=str(folder))
    manifest = read_document(path, {"kind": str, "files": list})
    if not all(isinstance(name, str) for name in manifest["files"]):
        raise InputError("must be a list of names", ("files",), str(path))
    return manifest


def read_document(path: Path, shape: Mapping[str, type]) -> dict[str, Any]:
    """A saved JSON file in a format that is known, with keys of the types in ``shape``."""
    document = parse_json(read_text(path), str(path))
    version = document.get("format_version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"it is in format {version}, and this qcalsim reads up to {FORMAT_VERSION}; "
            "upgrade qcalsim",
            file=str(path),
        )
    for key, kind in {"format_version": int, **shape}.items():
        if not isinstance(document, dict) or not isinstance(document.get(key), kind):
            cause = f"this is not a qcalsim {path.stem}: {key} is missing or damaged"
            raise InputError(cause, file=str(path))
    return dict(document)


def checksum(content: str | bytes) -> str:
    """SHA-256, blind to the line ends that a copy between systems may change."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()
