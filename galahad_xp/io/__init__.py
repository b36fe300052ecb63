"""Problems in and out of files."""

from __future__ import annotations

import gzip
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..model.operator import Operator
from ..model.options import check_choice
from ..model.problem import Problem
from .text import FormatError, decode, load, only_member

_ZIP_SIGNATURES = b"PK\x03\x04", b"PK\x05\x06"  # the second is an empty archive's
_NOT_READ = {
    ".nl": "AMPL's .nl format",
    ".mod": "AMPL's modelling language",
    ".gms": "GAMS's modelling language",
    ".osil": "OSiL",
    ".cbf": "the conic benchmark format",
    ".json": "JSON",
    ".csv": "CSV",
    ".xlsx": "a spreadsheet",
    ".sif": "SIF, beyond its QPS subset,",
    ".zst": "Zstandard compression",
    ".7z": "a 7-Zip archive",
    ".tar": "a tar archive",
}


def read(path: str | os.PathLike[str], *, relax_integers: bool = False, offdiagonal: str | None = None) -> Problem:
    """Read an MPS, QPS, LP, QPLIB, .mat or .npz file. It may be compressed by gzip, bz2 or xz, or alone in a zip.

    Parameters
    ----------
    path : str or path
        The format is told from the content, and QPLIB from the suffix .qplib. "-" is standard input.
    relax_integers : bool
        Read integer variables as continuous ones, where they would be refused.
    offdiagonal : "qplib" or "galahad", optional
        Whether an off-diagonal entry v of a QPLIB file means H_ij = v / 2 or H_ij = v.
        Needed only if the file does not show which collection it is from.

    Raises
    ------
    ValueError
        If the file is malformed or holds what is not a QP. The message names the line.
    OSError
        If it cannot be opened.
    """
    from . import binary, lp, mps, qplib

    if offdiagonal is not None:
        check_choice("offdiagonal", offdiagonal, qplib.OFFDIAGONAL_SHARE)
    path = Path(path)
    name, suffix = path.name.partition(".")[0], _suffix(path)
    try:
        data = load(path)
        if data.startswith(_ZIP_SIGNATURES):
            member = None if suffix == ".npz" else only_member(data)
            if member is None:
                return binary.read_npz(data)
            suffix, data = _suffix(Path(member[0])), member[1]
        if data.startswith(b"MATLAB") or suffix == ".mat":
            return binary.read_mat(data, name)
        text = decode(data)
        del data
        if suffix == ".qplib":
            return qplib.read_qplib(text, relax_integers, offdiagonal)
        if suffix == ".lp" or lp.looks_like_lp(text):
            return lp.read_lp(text, name, relax_integers)
        return mps.read_mps(text, relax_integers)
    except (ValueError, TypeError) as error:
        if suffix in _NOT_READ:
            raise FormatError(f"{path}: {_NOT_READ[suffix]} is not read; write MPS or LP instead ({error})") from None
        raise FormatError(f"{path}: {error}") from None


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem as .qps, .mps, .lp, .qplib (any may end in .gz) or .npz. Every number reads back exactly.

    If writing fails, a file that was already there is left whole.
    """
    from . import binary, lp_writer, qplib_writer, qps_writer

    if not isinstance(problem, Problem):
        raise TypeError(f"write takes a Problem and then a path, not {type(problem).__name__} first")
    if isinstance(problem.H, Operator):
        raise ValueError("H is an operator, which has no entries to write")
    path = Path(path)
    writers = {
        ".qps": qps_writer.write_qps,
        ".mps": qps_writer.write_qps,
        ".lp": lp_writer.write_lp,
        ".qplib": qplib_writer.write_qplib,
        ".npz": binary.write_npz,
    }
    writer = writers.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    if writer is None:
        raise ValueError(
            f"cannot tell the format from the name {path.name!r}; end it in .qps, .mps, .lp, .qplib or .npz"
        )
    with replacing(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as compressed:
                writer(problem, compressed)
        else:
            writer(problem, file)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it has been written in full."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not os.access(path, os.W_OK):  # a rename would not mind
        raise PermissionError(f"cannot write {path}: it is write-protected")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _suffix(path: Path) -> str:
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
