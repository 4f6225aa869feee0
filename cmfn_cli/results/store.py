"""The saved solution as a file: a description and its arrays, in a zip. Reading it runs no code."""

import errno
import io
import json
import struct
import traceback
import zipfile
import zlib
from pathlib import Path
from typing import Any

from cmfn_cli import limits
from cmfn_cli.errors import InputError, Place
from cmfn_cli.results.saved import format_1
from cmfn_cli.results.saved.description import FORMAT, as_json, describe, rebuild
from cmfn_cli.results.saved.entries import Damaged, Entry, Source, Unknown
from cmfn_cli.studies.solution import Solution

SOLUTION, CHECKPOINT = "solution.cmfn", "checkpoint.cmfn"
_DESCRIPTION, _NUMBERS = "solution.json", "numbers.bin"
_WHICH_FOLDER = "Give the folder that 'cmfn solve' wrote."
# What zipfile raises on bad bytes; a flipped bit can also claim encryption or an unknown compression.
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError, OverflowError, RuntimeError)


def to_bytes(solution: Solution) -> bytes:
    description, numbers = describe(solution)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # a ZipInfo has a fixed date, so equal solutions give equal files
        archive.writestr(zipfile.ZipInfo(_DESCRIPTION), as_json(description), zipfile.ZIP_DEFLATED)
        archive.writestr(zipfile.ZipInfo(_NUMBERS), numbers)
    return buffer.getvalue()


def load(folder: Path, to_resume: bool = False) -> Solution:
    """The solution in a result folder, or its checkpoint if no solve there has finished or one is to go on."""
    path = folder
    try:
        path = _find(folder, (CHECKPOINT, SOLUTION) if to_resume else (SOLUTION, CHECKPOINT))
        return _read(path, to_resume)
    except InputError:
        raise
    except Exception as error:
        cause, remedy = _explained(error, path)
        raise InputError(cause, Place(str(path)), remedy) from error


def _find(folder: Path, names: tuple[str, ...]) -> Path:
    try:
        path = next((path for path in (*(folder / name for name in names), folder) if path.is_file()), None)
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        path = None
    if path is None or path.suffix in (".yaml", ".yml"):
        raise InputError("there is no saved solution here", Place(str(folder)), _WHICH_FOLDER)
    return path


def _read(path: Path, to_resume: bool) -> Solution:
    members = _unzipped(path)
    description = _parsed(_member(members, _DESCRIPTION))
    if (number := Entry(description, Source())["format"].integer(1)) > FORMAT:
        cause = f"the solution is in format {number}, newer than this cmfn's format {FORMAT}"
        raise InputError(cause, Place(str(path)), "Upgrade cmfn.")
    if number == 1:
        description = format_1.migrate(description)
    return rebuild(description, _member(members, _NUMBERS), to_resume)


def _unzipped(path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as archive:
            ours = [member for member in archive.infolist() if member.filename in (_DESCRIPTION, _NUMBERS)]
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in ours):
                raise zipfile.BadZipFile
            if sum(member.file_size for member in ours) <= limits.SOLUTION_BYTES:
                return {member.filename: archive.read(member) for member in ours}
    except (*_BAD_ARCHIVE, OSError) as error:
        if isinstance(error, OSError) and error.errno != errno.EINVAL:  # that one is a seek to a wrong offset
            raise
        raise Damaged("it is not a whole zip file") from error
    raise InputError(f"the solution is larger than the limit of {limits.SOLUTION_BYTES:,} bytes", Place(str(path)))


def _member(members: dict[str, bytes], name: str) -> bytes:
    if name not in members:
        raise Damaged(f"it has no {name}")
    return members[name]


def _parsed(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Damaged(f"its {_DESCRIPTION} is not JSON") from error


def _explained(error: Exception, path: Path) -> tuple[str, str]:
    """A cause and a remedy. Only a failed check of the file itself blames the file."""
    match error:
        case Damaged() if path.suffix != ".cmfn":
            return f"this is not a saved solution: {error}", _WHICH_FOLDER
        case Damaged():
            return f"the saved solution is damaged: {error}", "Restore it from a copy, or delete it and solve again."
        case Unknown():
            return f"the solution holds {error}, which this cmfn does not know", "Upgrade cmfn."
        case ImportError():
            return f"a library that cmfn needs cannot be imported: {error}", "Install it, or install cmfn again."
        case MemoryError():
            return "there is not enough memory to open the solution", "Free some, or use a larger machine."
        case PermissionError():
            return "there is no permission to read the solution", "Check the permissions of the file and its folder."
        case OSError():
            return f"the solution cannot be read: {error.strerror or error}", "Check the disk or share that holds it."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    cause = f"{type(error).__name__}: {str(error)[:200]}, at {Path(frame.filename).name}:{frame.lineno}"
    return f"a bug in cmfn kept the solution from opening ({cause})", "Keep the file, and please report this."
