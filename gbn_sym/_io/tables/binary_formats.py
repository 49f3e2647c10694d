"""Read the formats that store named columns with types: Parquet, SPSS and Stata."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, BinaryIO

from gbn_sym._core.data.columns import match_columns
from gbn_sym._core.errors import DataError, GbnError, listing

if TYPE_CHECKING:
    import pandas as pd

_MAX_SUMMARY_BYTES = 200_000  # a larger file is assumed to hold rows, and is not read twice to check that


def detect_file_kind(stream: BinaryIO) -> str:
    """Return "text", "Excel", "Parquet", "SPSS" or "Stata", judging by the first bytes."""
    magic = stream.read(16)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    kind = "text"
    if magic.startswith(b"PK\x03\x04"):
        kind = "Excel"
    elif magic.startswith(b"PAR1") and stream.seek(-4, 2) and stream.read() == b"PAR1":
        kind = "Parquet"
    elif magic.startswith((b"$FL2", b"$FL3")):
        kind = "SPSS"
    elif re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", magic):
        kind = "Stata"
    stream.seek(0)
    return kind


def read_frames(stream: BinaryIO, kind: str, names: Sequence[str] | None, cells: int) -> Iterator[pd.DataFrame]:
    """Yield the named columns, or all if `names` is None. Parquet comes in chunks of about `cells` cells."""
    return _read_parquet(stream, names, cells) if kind == "Parquet" else _read_spss_or_stata(stream, kind, names)


def read_if_small(stream: BinaryIO, kind: str) -> pd.DataFrame | None:
    """Return the whole file if it is small enough to be a summary table, and otherwise None."""
    small = len(stream.read(_MAX_SUMMARY_BYTES)) < _MAX_SUMMARY_BYTES
    stream.seek(0)
    parts = list(islice(read_frames(stream, kind, None, 10 * _MAX_SUMMARY_BYTES), 2)) if small else []
    return parts[0] if len(parts) == 1 else None


def _matching_titles(names: Sequence[str] | None, header: list[str]) -> list[str]:
    return header if names is None else [header[j] for j in match_columns(names, header) if j is not None]


def _read_parquet(stream: BinaryIO, names: Sequence[str] | None, cells: int) -> Iterator[pd.DataFrame]:
    import pandas as pd

    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise GbnError("reading Parquet needs pyarrow: install gbn_sym with its extra, .[parquet]") from None
    try:
        file = pyarrow.parquet.ParquetFile(stream)
        titles = _matching_titles(names, file.schema_arrow.names)
        for batch in file.iter_batches(max(2, cells // max(len(titles), 1)), columns=titles):
            yield pd.DataFrame({name: batch.column(title).to_pandas() for name, title in zip(names or titles, titles)})
    except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise DataError(f"this is not a readable Parquet file ({error!s:.80})") from None


def _read_spss_or_stata(stream: BinaryIO, kind: str, names: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    """Yield the file as one frame. Its own missing codes become NaN, and values that have labels stay numbers."""
    import pandas as pd

    try:
        import pyreadstat
    except ImportError:
        raise GbnError(f"reading {kind} needs pyreadstat: install gbn_sym with its extra, .[{kind.lower()}]") from None
    readers: dict[str, Callable[..., tuple[pd.DataFrame, pyreadstat.metadata_container]]]
    readers = {"SPSS": pyreadstat.read_sav, "Stata": pyreadstat.read_dta}
    read = readers[kind]
    try:
        titles = _matching_titles(names, read(stream, metadataonly=True)[1].column_names)
        stream.seek(0)
        table, metadata = read(stream, usecols=titles)
    except GbnError:
        raise
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise DataError(f"this is not a readable {kind} file ({error!s:.80})") from None
    frame = pd.DataFrame(table)[titles].set_axis(names or titles, axis=1)
    for name, title in zip(names or (), titles):
        labels = metadata.variable_value_labels.get(title, {})
        values = set(frame[name])
        used = [f"{x:g} = {label}" for x, label in labels.items() if x in values and not isinstance(x, str)]
        if used:
            warnings.warn(f"the labelled codes of column {name!r} are used as numbers: {listing(used)}", stacklevel=2)
    yield frame
