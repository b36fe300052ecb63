"""From a path to lines and numbers: decompression, encodings and limits, once for every reader."""

from __future__ import annotations

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..model.memory import require_memory

# Real models compress 5 to 30 times. More than this is refused, once it comes to more than the free size.
_MOST_EXPANSION = 200
_FREE_SIZE = 1 << 26
_LONGEST_LINE = 1 << 16
_BLOCK = 1 << 20
# Reading takes about this many bytes of memory for each byte of text.
_MEMORY_PER_BYTE = 5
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


def check_expansion(size: int, compressed: int) -> None:
    if size > max(_FREE_SIZE, _MOST_EXPANSION * compressed):
        raise FormatError(f"it expands more than {_MOST_EXPANSION} times; if it is genuine, decompress it first")
    require_memory(_MEMORY_PER_BYTE * size, "Reading this file")


def load(path: Path) -> bytes:
    with path.open("rb") as file:
        size = path.stat().st_size
        require_memory(_MEMORY_PER_BYTE * size, "Reading this file")
        if not file.peek(2).startswith(b"\x1f\x8b"):
            return file.read()
        blocks: list[bytes] = []
        try:
            with gzip.GzipFile(fileobj=file) as stream:
                while block := stream.read(_BLOCK):
                    blocks.append(block)
                    check_expansion(len(blocks) * _BLOCK, file.tell() if file.seekable() else _FREE_SIZE)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(f"the gzip data is damaged or cut short ({error})") from None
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
    advice = "relax_integers=True (--relax-integers) reads the continuous relaxation"
    return FormatError(f"variable {name} is integer, and integer variables are not supported; {advice}", line)
