"""Open files and decode them. This is the only module that deals with encodings."""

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

# Word processors and web pages turn straight quotes into curly ones. This table turns them back.
STRAIGHT_QUOTES = str.maketrans("“”„‘’‚", "\"\"\"'''")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def open_bytes(path: PathLike, max_bytes: int | None = None) -> BinaryIO:
    """Open a file as a seekable stream, refusing one that is larger than `max_bytes`.

    A pipe or a device cannot seek, so it is read into memory, up to the limit on model files.
    """
    try:
        if os.path.isfile(path):
            stream: BinaryIO = open(path, "rb")  # noqa: SIM115
        else:
            max_bytes = MODEL_FILE_BYTES
            with open(path, "rb") as pipe:
                stream = io.BytesIO(pipe.read(max_bytes + 1))
    except (OSError, ValueError) as error:
        raise GbnError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if max_bytes is not None and stream.seek(0, os.SEEK_END) > max_bytes:
        stream.close()
        raise LimitError(f"the file is larger than the limit of {max_bytes // 2**20} MiB")
    stream.seek(0)
    return stream


def as_text(stream: BinaryIO, encoding: str | None) -> TextIO:
    """Decode a stream, detecting its encoding if none is given. Every kind of line ending becomes a newline."""
    encoding = encoding or _detect_encoding(stream)
    stream.seek(0)
    try:
        return io.TextIOWrapper(stream, encoding, errors="replace")
    except LookupError:
        raise GbnError(f"unknown encoding {encoding!r}") from None


def _detect_encoding(stream: BinaryIO) -> str:
    """Guess the encoding: from a byte order mark, or else UTF-16, UTF-8 or Windows-1252, in that order."""
    head = stream.read(4096)
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    # In UTF-16, each Latin letter has one zero byte, always on the same side. The threshold of an eighth of the bytes
    # lets up to three quarters of the characters be of other scripts.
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
    """Read a model file. Accents are composed (NFC), and the end-of-file character of DOS is dropped."""
    with open_bytes(path, MODEL_FILE_BYTES) as stream, as_text(stream, encoding) as text:
        return unicodedata.normalize("NFC", text.read().removesuffix("\x1a"))
