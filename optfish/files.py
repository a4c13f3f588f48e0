"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import itertools
import os
import re
import shutil
import tomllib
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from optfish.errors import InputError
from optfish.overwriting import note_input, note_output

PathLike = str | os.PathLike[str]
MAX_TOML_BYTES = 2_000_000

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped_folder(name: str) -> Path:
    """``models`` or ``solvers``: inside an installed package, beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "shipped" / name
    return installed if installed.is_dir() else package.parent / name


def cache_folder() -> Path:
    return Path(os.environ.get("OPTFISH_CACHE") or platformdirs.user_cache_dir("optfish"))


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, refused unread when it is longer than ``limit`` bytes."""
    note_input(Path(path))
    try:
        with Path(path).open("rb") as stream:
            content = b"" if (too_long := os.fstat(stream.fileno()).st_size > limit) else stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if too_long or len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    return content


def decode(content: bytes, place: str) -> str:
    """Text with plain line ends from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A code page cannot be told from the bytes. Digits and ASCII names are the same in all of them, so
    reading one as Windows-1252 can change the letters of a title but never a number.
    """
    encoding = next((name for mark, name in _MARKED_ENCODINGS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{place}: this is not a text file, or it is damaged") from None
        line = content[: error.start].count(b"\n") + 1
        message = f"{place}, line {line}: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8."
        warnings.warn(message, stacklevel=2)
        escaped = content.decode("utf-8", errors="surrogateescape")
        text = re.sub(
            "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), escaped
        )
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: PathLike, limit: int) -> str:
    return decode(read_bytes(path, limit), str(path))


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        advice = ["Write decimals with a point."] if re.search(r"= *-?\d+,\d", line) else []
        advice += ['Write quotes as plain ".'] if re.search("[\u201c\u201d\u2018\u2019]", line) else []
        raise InputError(f"{path}: not valid TOML: {error}{': ' + line if line else ''}", " ".join(advice)) from None


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    """Turns the system's refusal, such as that of a full disk, into one line that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def check_writable(path: PathLike) -> None:
    """Refuse a destination before the work that would fill it is done."""
    note_output(Path(path))
    check_place(path)


def check_place(path: PathLike) -> None:
    """Whether a file can stand there, whatever else the command reads."""
    with writing_to(path):
        target = _followed(path) if Path(path).is_symlink() else Path(path)
        if target.is_dir():
            raise InputError(f"{path}: is a folder", "give a file name")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist")
        if not os.access(target.parent, os.W_OK):
            raise InputError(f"{path}: the folder {target.parent} is not writable")
        if os.path.lexists(target) and not target.is_file():
            raise InputError(f"{path}: is not an ordinary file", "give another name")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: is read-only", "give another name")


def _followed(path: PathLike) -> Path:
    """``Path.resolve`` would raise on a circle of links."""
    return Path(os.path.realpath(path))


@contextmanager
def replacing(path: PathLike, like: PathLike | None = None) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` only if the block finishes.

    It gets the permissions of the file that it replaces, or of ``like``.
    """
    check_writable(path)
    target = _followed(path)
    scratch, pattern = target.with_name(f".{uuid.uuid4().hex}{target.suffix}"), Path(like or target)
    try:
        with writing_to(path):
            scratch.touch(0o600 if pattern.exists() else 0o666)
            yield scratch
            # Some file systems report a full disk only now.
            with scratch.open("r+b") as stream:
                os.fsync(stream.fileno())
            _copy_permissions(pattern, scratch)
            scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    """As far as the system allows: a user may set the group and not the owner, and some drives keep neither."""
    with suppress(OSError):
        old = source.stat()
        for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(target, owner, old.st_gid)
        # This copies access lists too, and the times, which are then put right.
        shutil.copystat(source, target)
        os.utime(target)


def write_bytes(path: PathLike, *parts: bytes | memoryview) -> None:
    with replacing(path) as scratch, scratch.open("wb") as stream:
        stream.writelines(parts)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def back_up(path: PathLike) -> Path:
    """A copy beside the file, as NAME.bak or NAME.2.bak and so on. No earlier copy is replaced."""
    names = (Path(f"{path}.{number}.bak" if number > 1 else f"{path}.bak") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with replacing(copy, like=path) as scratch:
        shutil.copyfile(path, scratch)
    return copy
