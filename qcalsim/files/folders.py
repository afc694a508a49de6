"""Output folders: written whole or not at all, and never over other work unasked."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError
from qcalsim.files.documents import parse_json
from qcalsim.files.text import read_text
from qcalsim.version import __version__

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_DERIVED = ("report.html",)  # made from a saved folder later, so stale once it is replaced


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def csv_text(table: Any) -> str:
    """A DataFrame as CSV. Lists become JSON, and no text can pass for a spreadsheet formula."""
    text = {name: table[name].map(_cell) for name in table if table[name].dtype.kind in "OUT"}
    return str(table.assign(**text).to_csv(index=False, lineterminator="\n"))


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return value


def check_target(folder: Path, overwrite: bool) -> None:
    """Fail now, before any long work, if ``folder`` could not be written."""
    name = str(folder)
    if not folder.exists():
        parent = next(each for each in folder.absolute().parents if each.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"cannot be made: {parent} is not a writable folder", file=name)
    elif not folder.is_dir():
        raise InputError("this is a file; the output needs a folder", file=name)
    elif any(folder.iterdir()):
        if not (folder / MANIFEST).is_file():
            raise InputError("the folder holds other files; choose a new or empty one", file=name)
        if not overwrite:
            raise InputError(
                "the folder already holds saved results; choose another, or pass --force "
                "(overwrite=True in Python) to replace them",
                file=name,
            )
        read_manifest(folder)


def write_folder(
    folder: Path, kind: str, files: Mapping[str, str | bytes], overwrite: bool = False
) -> None:
    """Build the folder beside its place, then rename it in. A user's own files there are kept."""
    check_target(folder, overwrite)
    manifest = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "qcalsim": __version__,
        "files": sorted(files),
    }
    target = folder.resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    old = draft.with_suffix(".replaced")
    try:
        if (target / MANIFEST).is_file():
            shutil.copytree(target, draft, symlinks=True)
            stale = {*read_manifest(target)["files"], *_DERIVED, *files, MANIFEST}
            for path in list(draft.rglob("*")):
                if path.relative_to(draft).as_posix() in stale and not path.is_dir():
                    path.unlink()
        for name, content in {**files, MANIFEST: json_text(manifest)}.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            with (draft / name).open("wb") as stream:
                stream.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                stream.flush()
                os.fsync(stream.fileno())
        check_target(folder, overwrite)  # another run may have finished meanwhile
        if target.exists():
            target.rename(old)
        draft.rename(target)
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror or error}", file=str(folder)
        ) from None
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"this is not a saved folder: it has no {MANIFEST}"
        raise InputError(cause if folder.exists() else "no such folder", file=str(folder))
    manifest = parse_json(read_text(path), str(path))
    shape = {"format_version": int, "kind": str, "files": list}
    if not isinstance(manifest, dict) or not all(
        isinstance(manifest.get(key), kind) for key, kind in shape.items()
    ):
        raise InputError("this is not a qcalsim manifest", file=str(path))
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it is in format {manifest['format_version']}, and this qcalsim reads up to "
            f"{FORMAT_VERSION}; upgrade qcalsim",
            file=str(path),
        )
    return manifest
