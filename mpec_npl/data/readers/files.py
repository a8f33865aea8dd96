"""Text files as people save them."""

import codecs
import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, TypeAlias

from mpec_npl.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TEXT_BYTES = 50_000_000
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def reading(source: PathLike) -> Iterator[Path]:
    """The path of an existing file; failures to read it become InputError."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises on "~$a.xlsx")
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"Cannot read {source}: {cause}. Check the path.")
        yield path
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"Cannot read {source}: {error}. Save it again as UTF-8.") from error


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, or as Latin-1 where that has a hole."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("mpec_npl.western", _as_western)


def open_text(path: Path, source: PathLike) -> TextIO:
    """Open a file in the encoding that its bytes show, with any kind of line ending."""
    with path.open("rb") as file:
        block = file.read(4096)
        if encoding := _wide_encoding(block):
            return path.open(encoding=encoding)
        while block:
            if b"\0" in block:
                raise InputError(
                    f"{source} holds NUL bytes, so it is not plain text, nor is it of another "
                    "format that is read. Save it again as CSV."
                )
            block = file.read(1 << 20)
    # Falling back byte by byte keeps a name the same throughout a file of mixed encodings.
    return path.open(encoding="utf-8-sig", errors="mpec_npl.western")


def _wide_encoding(head: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: PathLike) -> str:
    """A small text file in UTF-8, UTF-16, UTF-32 or, failing those, Windows' Western code page."""
    with reading(path) as found:
        if found.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_TEXT_BYTES:,} bytes. Is it the right file?"
            )
        with open_text(found, path) as file:
            return file.read().lstrip("\ufeff").rstrip("\x1a")


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each record. A space as the delimiter stands for any run of spaces."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def usual_decimal(delimiter: str) -> str:
    """Spreadsheets separate cells by semicolons where the comma is the decimal mark."""
    return "," if delimiter == ";" else "."
