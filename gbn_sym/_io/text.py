"""Bytes to text: the one place that knows about encodings."""

from __future__ import annotations

import codecs
import io
import os
import unicodedata
import warnings
from typing import BinaryIO, TextIO

from gbn_sym._core.errors import GbnError, LimitError
from gbn_sym._core.limits import MODEL_FILE_BYTES
from gbn_sym._core.utilities.atomic_write import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def open_bytes(path: PathLike, most: int | None = None) -> BinaryIO:
    """A seekable stream. A pipe or device is read into memory, up to the limit on model files."""
    try:
        if os.path.isfile(path):
            stream: BinaryIO = open(path, "rb")  # noqa: SIM115
        else:
            most = MODEL_FILE_BYTES
            with open(path, "rb") as pipe:
                stream = io.BytesIO(pipe.read(most + 1))
    except (OSError, ValueError) as error:
        raise GbnError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if most is not None and stream.seek(0, os.SEEK_END) > most:
        stream.close()
        raise LimitError(f"the file is larger than the limit of {most // 2**20} MiB")
    stream.seek(0)
    return stream


def as_text(stream: BinaryIO, encoding: str | None) -> TextIO:
    """Decode, with every kind of line ending read as one."""
    encoding = encoding or _detect(stream)
    stream.seek(0)
    try:
        return io.TextIOWrapper(stream, encoding, errors="replace")
    except LookupError:
        raise GbnError(f"unknown encoding {encoding!r}") from None


def _detect(stream: BinaryIO) -> str:
    head = stream.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise GbnError("this is not a text file")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while head:
            decoder.decode(head)
            head = stream.read(2**20)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        warnings.warn(
            "a file is not UTF-8 and was read as Windows-1252; name its encoding if that is wrong", stacklevel=2
        )
        return "cp1252"
    return "utf-8"


def read_text(path: PathLike, encoding: str | None) -> str:
    with open_bytes(path, MODEL_FILE_BYTES) as stream, as_text(stream, encoding) as text:
        return unicodedata.normalize("NFC", text.read().removesuffix("\x1a"))
