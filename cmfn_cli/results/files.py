"""Writing files so that nothing is ever lost: whole or not at all, and never over someone else's."""

import hashlib
import json
import os
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from cmfn_cli.errors import InputError, Place

RECORD = ".cmfn-files.json"  # the digests of what cmfn wrote in a folder
_PARTIAL, _LOCK = ".cmfn-partial-", ".cmfn-lock"
_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds between tries: Windows will not replace a file while it is open


def folder_name(name: str) -> str:
    """A name as one harmless path component."""
    return re.sub(r"[^\w.=+,-]+", "-", name).strip(".-")[:60] or "problem"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write here: {cause}", Place(str(path)), "Free some space, or choose another place."
        ) from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _recorded(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return {name: list(digests) for name, digests in record.items() if Path(name).name == name}
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return {}


def _is_ours(path: Path, record: Mapping[str, list[str]]) -> bool:
    return path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) in record.get(path.name, ())


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """No other cmfn is writing there, so any partial file is what a kill has left."""
    from filelock import FileLock

    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        with FileLock(folder / _LOCK):
            for path in folder.glob(f"{_PARTIAL}*"):
                with suppress(OSError):
                    path.unlink()
            yield


def _check_ours(folder: Path, names: list[str]) -> None:
    record = _recorded(folder)
    for name in names:
        if os.path.lexists(folder / name) and not _is_ours(folder / name, record):
            cause = "cmfn did not write this file, or it has changed since, so it will not be replaced"
            raise InputError(cause, Place(str(folder / name)), "Move it away, or choose another place.")


def check_writable(folder: Path, names: list[str]) -> None:
    """Fails now, rather than after a long solve, if these files could not be written."""
    with _alone_in(folder):
        _check_ours(folder, names)


def _replace(source: Path, target: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    return os.replace(source, target)


def _staged(folder: Path, content: bytes, staged: list[Path]) -> Path:
    staged.append(path := folder / f"{_PARTIAL}{os.getpid()}-{len(staged)}")
    path.unlink(missing_ok=True)
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def publish(folder: Path, files: Mapping[str, bytes], stale: str | None = None) -> None:
    """Puts the files in place, in order, once all are safely on disk. Our own that match `stale` are removed."""
    with _alone_in(folder):
        _check_ours(folder, list(files))
        _publish(folder, files, stale)


def _publish(folder: Path, files: Mapping[str, bytes], stale: str | None) -> None:
    record, staged = _recorded(folder), list[Path]()
    old = [name for name in record if stale and re.fullmatch(stale, name) and name not in files]
    new = {name: [_digest(content)] for name, content in files.items()}
    # Until the end the record lists both versions, so that a kill midway leaves every file known as ours.
    both = record | {name: record.get(name, []) + digests for name, digests in new.items()}
    final = {name: digests for name, digests in (record | new).items() if name not in old}
    try:
        with writing(folder):
            steps = [(RECORD, json.dumps(both).encode()), *files.items(), (RECORD, json.dumps(final).encode())]
            *moves, last = [(_staged(folder, content, staged), folder / name) for name, content in steps]
            for source, target in moves:
                _replace(source, target)
            for name in old:
                if _is_ours(folder / name, record):
                    (folder / name).unlink()
            _replace(*last)
    finally:
        for path in staged:
            with suppress(OSError):
                path.unlink(missing_ok=True)
