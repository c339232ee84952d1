"""Read and write users' files: the one place that decodes input."""

import codecs
import gzip
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from netmodel._code_pages import readings
from netmodel._errors import InputError
from netmodel._packed import read_bytes
from netmodel._reading import AS_FOUND, Reading
from netmodel._workbook import is_workbook, read_sheet

MAX_MB = 64
MAX_DEPTH = 50
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SHEETS_OF_LINKS = "link|edge|cabl|circuit|topolog|network|connection"


class EncodingError(InputError):
    """Naming the file's encoding would help."""


@dataclass(frozen=True)
class Source:
    """A file's text, with `\\n` for every line end. `notes` says what was assumed to get it.

    `path` hints at the format, so it lacks a packed file's `.gz`; messages say `name`. A workbook's
    sheet comes as CSV, with `is_sheet` set. `read_as` goes into `Network.read_as`.
    """

    path: Path
    text: str
    notes: tuple[str, ...] = ()
    reading: Reading = AS_FOUND
    read_as: Mapping[str, str] = field(default_factory=dict)
    is_sheet: bool = False
    shown_as: str = ""

    @property
    def name(self) -> str:
        return self.shown_as or str(self.path)

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.name}{f' line {line}' if line else ''}: {problem}")

    @contextmanager
    def at(self, line: int | None) -> Iterator[None]:
        """Blame this line for any `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise self.error(line, str(error)) from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """The numbered lines that hold more than a comment."""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if (line := line.strip()) and not line.startswith("#"):
                yield number, line


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Links` names a sheet, unless a file has that very name."""
    found = re.fullmatch(r"(?i)(.+?\.(?:xls[xmb]?|ods)(?:\.gz)?)#(.+)", str(path))
    is_sheet = found and not os.path.exists(path)  # noqa: PTH110 - Path.exists may raise
    return (Path(found[1]), found[2]) if found and is_sheet else (path, None)


def read_source(
    path: Path,
    encoding: str | None = None,
    *,
    names: Iterable[str] = (),
    max_mb: int = MAX_MB,
    reading: Reading = AS_FOUND,
    likely_sheet: str = _SHEETS_OF_LINKS,
) -> Source:
    """If the file is no Unicode, `encoding` helps to decode it, or `names` that it may hold.

    `likely_sheet` is a pattern for the name of the sheet, where a workbook has several tables.
    """
    path, sheet = file_and_sheet(path)
    data, was_packed = read_bytes(path, max_mb)
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    read_as = {"packing": "gzip"} if was_packed else {}
    if is_workbook(data):
        sheet, text, notes = read_sheet(path, data, sheet or reading.sheet, likely_sheet, max_mb)
        text, read_as["sheet"] = unicodedata.normalize("NFC", text), sheet
        return Source(inner, text, notes, reading, read_as, True, f"{path}#{sheet}")
    text, notes = _decode(path, data, encoding or reading.encoding, names)
    return Source(inner, text, notes, reading, read_as, shown_as=str(path))


def _decode(
    path: Path, data: bytes, encoding: str | None, names: Iterable[str]
) -> tuple[str, tuple[str, ...]]:
    notes: tuple[str, ...] = ()
    if not (codec := _unicode(data) or encoding or _declared(data)):
        codec = _code_page(path, data, names)
        notes = (f"{path.name} is not UTF-8, and was read as {codec}",)
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(f'{path}: no encoding "{codec}"; try one such as cp1252') from None
    except ValueError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path} line {line}: not {codec} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    text = unicodedata.normalize("NFC", text)  # so that a name equals itself, however it was typed
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip("\x1a")  # DOS ends files with Ctrl-Z
    return re.sub("\r+\n?" if "\r\r\n" in text else "\r\n?", "\n", text), notes


def _unicode(data: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _declared(data: bytes) -> str | None:
    found = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data[:200])
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None


def _code_page(path: Path, data: bytes, names: Iterable[str]) -> str:
    found = list(readings(data, names).items())
    if len(found) == 1:
        return found[0][0]
    place = re.search(rb"[\x80-\xff]", data)
    line = data.count(b"\n", 0, place.start() if place else 0) + 1
    problem = "not UTF-8 text"
    if found:
        (page, words), (other_page, others) = found[:2]
        word, other = next(pair for pair in zip(words, others, strict=True) if len(set(pair)) > 1)
        problem += f', and could say "{word}" ({page}) or "{other}" ({other_page})'
    raise EncodingError(f"{path} line {line}: {problem}; save the file as UTF-8")


def check_writable(path: Path) -> None:
    """Fail before a long solve, not after it."""
    real = Path(os.path.realpath(path))
    places = (real, real.parent) if real.is_file() else (real if real.exists() else real.parent,)
    if real.is_dir() or not real.parent.is_dir() or not all(os.access(p, os.W_OK) for p in places):
        raise InputError(f"{path}: cannot write there")


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, through any symbolic link and keeping its permissions."""
    data, real = text.encode(errors="backslashreplace"), Path(os.path.realpath(path))
    data = gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data
    temporary = real.with_name(f".{secrets.token_hex(4)}.tmp")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
            path.write_bytes(data)
            return
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            shutil.copymode(real, temporary)
        temporary.replace(real)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
