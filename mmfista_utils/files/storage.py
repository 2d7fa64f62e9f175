"""Atomic writes, and the place of the files that ship with the package."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's path, with a leading ~ read as the home folder."""
    return Path(os.path.expanduser(path))


def bundled(name: str) -> Path:
    """Find a file that ships with the project, in the installed wheel or in the checkout.

    Parameters
    ----------
    name : str
        Its path from the project's root, under data/ or notebooks/.

    Returns
    -------
    Path
        Where it is on this machine.
    """
    package = Path(__file__).parents[1]
    return (package / "_bundled" if (package / "_bundled").is_dir() else package.parent) / name


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block succeeds."""
    path = Path(os.path.realpath(as_path(path)))
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:  # some disks say only now that they are full
            os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write a file atomically.

    Encode into memory and call this. Given a file, Pillow takes a short write for a whole one.
    """
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, creating the folder if need be."""
    as_path(path).parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, text.encode())


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any work is done, an output that is an input or cannot be written.

    Parameters
    ----------
    path : path-like
        The file to be written.
    *inputs : path-like or None
        Files that must not be overwritten.

    Raises
    ------
    ValueError
        With the reason.
    """
    path = as_path(path)
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists():
        sources = [as_path(source) for source in inputs if source]
        if any(source.exists() and path.samefile(source) for source in sources):
            raise ValueError(f"the output {path} is the same file as an input")
        if not os.access(path, os.W_OK):
            raise ValueError(f"cannot write {path}: it is read-only")
    try:
        TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
