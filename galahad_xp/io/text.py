"""From a path to lines and numbers: decompression, encodings and limits, once for every reader."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import math
import re
import sys
import zipfile
import zlib
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from ..model.memory import require_memory

# Real models compress 5 to 30 times. More than this is refused, once it comes to more than the free size.
_MOST_EXPANSION = 200
_FREE_SIZE = 1 << 26
_LONGEST_LINE = 1 << 16
_BLOCK = 1 << 20
# Reading takes about this many bytes of memory for each byte of text.
_MEMORY_PER_BYTE = 5
_COMPRESSIONS: tuple[tuple[bytes, str, Callable[..., Any]], ...] = (
    (b"\x1f\x8b", "gzip", gzip.open),
    (b"BZh", "bz2", bz2.open),
    (b"\xfd7zXZ", "xz", lzma.open),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran may write D for E, or leave the letter out before a signed exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?|[+-]?inf(?:inity)?", re.I | re.A)


class FormatError(ValueError):
    """A file that cannot be read as a quadratic program."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f"line {line}: {message}" if line else message)
        self.line = line


class Triplets:
    """The entries of a matrix, as they are read."""

    def __init__(self) -> None:
        self.rows = array("i")
        self.columns = array("i")
        self.values = array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.asarray(self.rows), np.asarray(self.columns), np.asarray(self.values)

    def matrix(self, *shape: int) -> sp.csr_array:
        rows, columns, values = self.arrays()
        return sp.csr_array((values, (rows, columns)), shape=shape)


def check_expansion(size: int, compressed: int) -> None:
    if size > max(_FREE_SIZE, _MOST_EXPANSION * compressed):
        raise FormatError(f"it expands more than {_MOST_EXPANSION} times; if it is genuine, decompress it first")
    require_memory(_MEMORY_PER_BYTE * size, "Reading this file")


def load(path: Path) -> bytes:
    """The content, decompressed. The path - is standard input."""
    if str(path) == "-":
        data = sys.stdin.buffer.read()
    else:
        require_memory(_MEMORY_PER_BYTE * path.stat().st_size, "Reading this file")
        data = path.read_bytes()
    for magic, name, opener in _COMPRESSIONS:
        if data.startswith(magic):
            with _damage_named(name), opener(io.BytesIO(data)) as stream:
                return _expanded(stream, len(data))
    return data


def only_member(data: bytes) -> tuple[str, bytes] | None:
    """The name and content of the model in a zip archive; None if that is a .npz file."""
    with _damage_named("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if any(name.endswith(".npy") for name in names):
            return None
        if len(names) != 1:
            raise FormatError(f"this zip archive holds {len(names)} files, and must hold just one model")
        with archive.open(names[0]) as stream:
            return names[0], _expanded(stream, len(data))


@contextlib.contextmanager
def _damage_named(compression: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise FormatError(f"the {compression} data is damaged or cut short ({error})") from None


def _expanded(stream: IO[bytes], compressed: int) -> bytes:
    blocks: list[bytes] = []
    while block := stream.read(_BLOCK):
        blocks.append(block)
        check_expansion(len(blocks) * _BLOCK, compressed)
    return b"".join(blocks)


def decode(data: bytes) -> str:
    """Text with \\n line ends. What is not Unicode is read as Windows-1252; that affects names only."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FormatError(f"it is not valid {encoding} text: {error.reason}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    if "\0" in text:
        raise FormatError("binary data where text was expected", text.count("\n", 0, text.index("\0")) + 1)
    return text.lstrip("\ufeff").rstrip("\x1a\n")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    start = 0
    number = 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            long = next(k for k, line in enumerate(lines) if len(line) > _LONGEST_LINE)
            raise FormatError(f"the line is longer than {_LONGEST_LINE} characters", number + long)
        yield from enumerate(lines, number)
        start = end + 1
        number += len(lines)


def spelled_plainly(token: str, line: int) -> str:
    """A number as Python spells it."""
    match = _NUMBER.fullmatch(token)
    if not match:
        hint = "; write decimals with a point and no separators" if "," in token else ""
        raise FormatError(f"{token[:40]!r} is not a number{hint}", line)
    return f"{match[1]}e{match[2] or match[3] or 0}" if match[1] else token


def number(token: str, line: int, *, finite: bool = True) -> float:
    try:
        value = float(token)
    except ValueError:
        value = math.nan
    if value != value or "_" in token:
        value = float(spelled_plainly(token, line))
    if finite and math.isinf(value):
        raise FormatError(f"{token[:40]!r} must be finite here", line)
    return value


def integers_refused(name: str, line: int) -> FormatError:
    advice = "relax_integers=True reads the continuous relaxation"
    return FormatError(f"variable {name} is integer, and integer variables are not supported; {advice}", line)
