"""A file's format, told from its first bytes, and the content of a compressed file."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpec_npl.data.readers.cells import listed, show
from mpec_npl.errors import InputError

_SIGNATURES = {
    "stata": (b"<stata_dta>",),
    "parquet": (b"PAR1",),
    "workbook": (b"\xd0\xcf\x11\xe0",),
    "matlab": (b"MATLAB 5", b"MATLAB 7", b"# Created by Octave"),
    "rdata": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
    "rds": (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"),
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d1AY" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "zip": (b"PK\x03\x04",),
}
_OPENERS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_BLOCK = 1 << 20


def format_of(path: Path) -> str:
    """A key of `_SIGNATURES`, "xlsx" or "text". A "workbook" is any but an .xlsx one."""
    with path.open("rb") as file:
        head = file.read(32)
    kind = next((kind for kind, marks in _SIGNATURES.items() if head.startswith(marks)), "text")
    if kind == "zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = set(archive.namelist())
        if members & {"content.xml", "xl/workbook.bin"}:
            return "workbook"
        return "xlsx" if "[Content_Types].xml" in members else kind
    # Old Stata and Matlab files have no signature. Matlab also writes text to a .mat file.
    if kind == "text" and path.suffix.lower() == ".mat" and b"\0" in head:
        return "matlab"
    return "stata" if kind == "text" and path.suffix.lower() == ".dta" else kind


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy of what it holds if it is compressed."""
    try:
        kind = format_of(path)
    except zipfile.BadZipFile as error:
        raise InputError(f"Cannot read {path}: {error}. Save it again.") from error
    if kind not in (*_OPENERS, "zip"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            copy = _unpack(path, kind, Path(folder))
        except (EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"Cannot unpack {path}: {error}. Save it again.") from error
        yield copy


def _unpack(path: Path, kind: str, folder: Path) -> Path:
    with ExitStack() as stack:
        if kind == "zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            name = _only_member(archive, path)
            content = stack.enter_context(archive.open(name))
        else:
            name, content = path.stem, stack.enter_context(_OPENERS[kind](path))
        copy, room = folder / f"content{Path(name).suffix[:8]}", shutil.disk_usage(folder).free // 2
        with copy.open("wb") as file:
            while block := content.read(_BLOCK):
                if file.tell() > room:
                    raise InputError(f"{path} unpacks to over half the free disk. Unpack it first.")
                file.write(block)
    return copy


def _only_member(archive: zipfile.ZipFile, path: Path) -> str:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not Path(name).name.startswith(".")
    ]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files ({listed([*map(show, names)])}). "
            "Unpack it, and name the one with the data."
        )
    return names[0]
