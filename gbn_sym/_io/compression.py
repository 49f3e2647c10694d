"""Read compressed files without unpacking them to disk."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from gbn_sym._core.errors import DataError, listing


@contextmanager
def decompressed(stream: BinaryIO) -> Iterator[BinaryIO]:
    """Yield the content of a gzip, bzip2 or xz file, or of a zip with one file. Other streams pass unchanged."""
    inner = _open_compressed(stream)
    if inner is None:
        stream.seek(0)
        yield stream
        return
    try:
        with inner:
            yield inner
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"the compressed file is damaged or cut short ({error!s:.80})") from None


def _open_compressed(stream: BinaryIO) -> BinaryIO | None:
    """Return a stream of the content, or None if the first bytes are not those of a compressed file."""
    magic = stream.read(10)
    stream.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(BinaryIO, gzip.GzipFile(fileobj=stream))
    if re.match(rb"BZh[1-9]1AY&SY", magic):
        return cast(BinaryIO, bz2.BZ2File(stream))
    if magic.startswith(b"\xfd7zXZ\0"):
        return cast(BinaryIO, lzma.LZMAFile(stream))
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        raise DataError("this file is compressed with Zstandard; unpack it, or use gzip, bzip2, xz or zip")
    if not magic.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(stream):
        return None
    try:
        archive = zipfile.ZipFile(stream)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if "[Content_Types].xml" in names:  # an Excel workbook, which has a reader of its own
            return None
        if "content.xml" in names:
            raise DataError("this is an OpenDocument file; save it as .xlsx or CSV")
        if len(names) != 1:
            raise DataError(f"the archive holds {len(names)} files ({listing(names)}); unpack the one to read")
        return cast(BinaryIO, archive.open(names[0]))
    except (zipfile.BadZipFile, RuntimeError, OSError, UnicodeDecodeError) as error:
        raise DataError(f"this is not a readable zip archive ({error!s:.80})") from None
