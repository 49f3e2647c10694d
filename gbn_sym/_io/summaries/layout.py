"""Recognise a summary table, and find which of its rows and columns are variables and which are statistics.

For example, take the header "Variable, M, SD, 1, 2" above the rows "1. Stress" and "2. Mood". Column 0 holds the
labels, and the two variables have the columns 3 and 4, to which their numbers refer. Columns can also be matched to
rows by name, or by position if the rows have no labels.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from gbn_sym._core.data.columns import match_columns, normalised_title
from gbn_sym._core.errors import DataError, at
from gbn_sym._core.limits import LOOKAHEAD

from ..cells.raw_table import SPACES, Row, find_header, without_trailing_blanks
from ..cells.statistic_names import letters, split_pair, statistic_kind

_NUMBERED_LABEL = re.compile(r"\(?([0-9]{1,4})(?:[.):]\s*|\s+)(?=[^\W\d])(.+)", re.S)
_INDEX = re.compile(r"\(?([0-9]{1,4})(?:\.0|[.)])?")
_ROW_TYPE_TITLES, _ROW_NAME_TITLES = ("rowtype_", "_type_"), ("varname_", "_name_")

# A summary table is nearly square. This many more rows than columns leave room for titles, statistics and notes.
MAX_EXTRA_ROWS = 20


@dataclass
class Layout:
    """A summary table padded to a rectangle, with the positions of its variables.

    In a triangle without its diagonal, the first or the last variable may have a row and no column.
    """

    titles: list[str]
    rows: list[Row]
    labels: list[str]
    variables: dict[int, int | None]  # each variable's row and column
    wanted: list[int]  # the rows of the model's variables
    label_column: int | None
    declared: str | None  # "corr" or "cov", where the table says which


def label_key(label: str) -> str:
    """Return a label in the form in which labels are compared: "1. Anxiety" becomes "anxiety"."""
    return normalised_title(_without_number(label))


def _without_number(label: str) -> str:
    match = _NUMBERED_LABEL.fullmatch(label.strip())
    return match[2] if match else label.strip()


def statistic_kinds(label: str) -> list[str | None]:
    """Return the kind of statistic that a label names, or both kinds for "M (SD)". Other labels give [None]."""
    parts = [statistic_kind(part) for part in split_pair(label) or ()]
    if parts == ["mean", "sd"]:
        return parts
    return parts[:1] if parts and parts[0] == parts[1] else [statistic_kind(label)]  # as in "Mean (M)"


def starts_with_number(cell: str) -> bool:
    """Return whether a cell looks like a value, such as "-.45**" or "(.81)". The label "1. Anxiety" does not."""
    return bool(re.match(r"\s*[-+−–(\[<]*\s*[.,]?[0-9]", cell)) and not _NUMBERED_LABEL.fullmatch(cell.strip())


def is_summary(rows: Sequence[Row], names: Sequence[str], width: int = 0) -> bool:
    """Return whether these first rows of a table are those of a summary table.

    They are if one of the first three columns or the last has the row types of SPSS or SAS. They also are if the table
    is nearly square, and such a column names each of the model's variables once. A variable with the name of a
    statistic, such as M, may occur twice. If the table goes on beyond these rows, two variables are enough.
    """
    columns = [["".join(cells[j : j + 1 or None]).strip() for _, cells in rows] for j in (0, 1, 2, -1)]
    for column in columns:
        cells = {cell.casefold() for cell in column}
        if not cells.isdisjoint(_ROW_TYPE_TITLES) and not cells.isdisjoint(("corr", "cov")):
            return True
    if len(rows) > max(width, *(len(cells) for _, cells in rows), 0) + MAX_EXTRA_ROWS:
        return False
    wanted = {name for name in map(label_key, names) if not name.isdigit()}
    if len(wanted) == 1:  # one label proves nothing, so take the others from the header
        header = next((cells for _, cells in rows if wanted.intersection(map(label_key, cells))), [])
        wanted |= {
            label_key(cell)
            for cell in header
            if cell.strip() and not starts_with_number(cell) and not statistic_kind(cell)
        }
    for column in columns:
        counts = Counter(map(label_key, column))
        found = [name for name in wanted if counts[name] in ((1, 2) if statistic_kind(name) else (1,))]
        if len(found) > 1 and (len(found) == len(wanted) or len(rows) >= LOOKAHEAD):
            return True
    return False


def is_unlabelled_matrix(titles: list[str], rows: Sequence[Row]) -> bool:
    """Return whether rows with no labels form a symmetric or triangular matrix.

    Two rows of data are easily symmetric by chance, so a 2 by 2 matrix must also have ones on its diagonal.
    """
    if not 1 < len(rows) <= len(titles):
        return False
    columns = [j for j, title in enumerate(titles) if title and not any(statistic_kinds(title))]
    if len(columns) != len(rows):
        return False
    matrix = [["".join(cells[j : j + 1]).strip() for j in columns] for _, cells in rows]
    pairs = ((matrix[i][j], matrix[j][i]) for i, j in combinations(range(len(matrix)), 2))
    is_unit = all(re.fullmatch(r"1(?:[.,]0*)?", row[k]) for k, row in enumerate(matrix))
    return (is_unit or len(matrix) > 2) and all(a == b or not a or not b for a, b in pairs)


def find_summary_header(rows: list[Row], names: Sequence[str]) -> tuple[int, int]:
    """Return how many of the names the table has, and the position of its header.

    The header is the row with the most names, if some row has several. Otherwise it is the row above the first variable
    that has the most column numbers, names and labels of statistics.
    """
    wanted = set(map(label_key, names))
    keys = [[label_key(cell) for cell in cells] for _, cells in rows]
    matches = [len(wanted.intersection(cells)) for cells in keys]
    total = len(wanted.intersection(cell for cells in keys for cell in cells))
    if not total:
        return find_header(rows, names)
    if max(matches) > 1:
        return total, matches.index(max(matches))
    first = next(
        (k for k, (_, cells) in enumerate(rows) if matches[k] and any(map(starts_with_number, cells[1:]))), len(rows)
    )
    if first < len(rows) and statistic_kind(next(cell for cell in keys[first] if cell in wanted)) and not first:
        return total, 0  # the M of a header, in a model that has a variable m
    scores = [
        len(_numbered_columns(cells)) + matches[k] + sum(bool(statistic_kinds(cell)[0]) for cell in cells)
        for k, (_, cells) in enumerate(rows[: max(first, 1)])
    ]
    return total, scores.index(max(scores))


def _numbered_columns(cells: Sequence[str]) -> dict[int, int]:
    """Return the position of each number in a header such as "M, SD, 1, 2, 3".

    The result is empty unless the numbers count up from 1, or from 2 as they do above an upper triangle.
    """
    places = [j for j, cell in enumerate(cells) if starts_with_number(cell)]
    found = [int(match[1]) if (match := _INDEX.fullmatch(cells[j].strip())) else 0 for j in places]
    counts_up = found in (list(range(start, start + len(places))) for start in (1, 2))
    return dict(zip(found, places)) if counts_up else {}


def find_layout(titles: list[str], rows: list[Row], names: Sequence[str], delimiter: str) -> Layout:
    """Find the row and the column of each variable of the table. `names` are the model's variables."""
    if delimiter in SPACES:
        titles, rows = _rejoin_split_labels(titles), [(number, _rejoin_split_labels(cells)) for number, cells in rows]
    titles, rows, declared = _from_spss_or_sas(titles, rows)
    label = _label_column(titles, rows, names)
    labels = [] if label is None else [_row_label(cells, label) for _, cells in rows]
    if label is None:
        variables = _variables_by_position(titles, rows, names)
        labels = [titles[j] for j in variables.values() if j is not None]
    else:
        variables = _variables_by_number(titles, labels, names) or _variables_by_name(titles, labels, names)
    columns = [j for j in variables.values() if j is not None]
    # If every cell is under a title, a word such as "var" above the row names is their title, and is no statistic.
    is_aligned = all(len(rows[i][1]) == len(titles) for i in variables)
    is_under_statistic = label is not None and label < len(titles) and any(statistic_kinds(titles[label]))
    if label is not None and (label in columns or (is_under_statistic and not is_aligned)):
        # The column of row names has no title.
        start = min(j for j in range(label + 1) if j in columns or any(statistic_kinds(titles[j])))
        shift = label + 1 - start
        titles = [*titles[:start], *[""] * shift, *titles[start:]]
        variables = {i: None if j is None else j + shift for i, j in variables.items()}
    if delimiter in SPACES:
        rows = _pad_triangle(rows, variables, len(titles))
    width = max(len(titles), *(len(cells) for _, cells in rows))
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    shown = [labels[i] if labels[i] in names else _without_number(labels[i]) for i in variables]
    with at("among the variables of the table"):
        wanted = [list(variables)[k] for k in match_columns(names, shown) if k is not None]
    return Layout(titles + [""] * (width - len(titles)), rows, labels, variables, wanted, label, declared)


def _rejoin_split_labels(cells: list[str]) -> list[str]:
    """Join the labels that were split because spaces are the delimiter, such as "1. Anxiety" and "Std. Dev."."""
    joined: list[str] = []
    for cell in cells:
        both = f"{joined[-1]} {cell}" if joined else ""
        numbered = _NUMBERED_LABEL.fullmatch(both) and len(joined) == 1 and not starts_with_number(cell)
        if numbered or (statistic_kind(both) == "sd" and letters(cell).startswith("dev")):
            joined[-1] = both
        else:
            joined.append(cell)
    return joined


def _from_spss_or_sas(titles: list[str], rows: list[Row]) -> tuple[list[str], list[Row], str | None]:
    """Convert a matrix file of SPSS or SAS to a plain table, whose first column names the variable or statistic.

    The last result is "cov" or "corr", for the matrix that is kept. Any other table is returned unchanged, with None.
    """
    lowered = [title.casefold() for title in titles]
    kind = next((j for j, title in enumerate(lowered) if title in _ROW_TYPE_TITLES), None)
    if kind is None:
        return titles, rows, None
    name = next((j for j, title in enumerate(lowered) if title in _ROW_NAME_TITLES), None)
    kept = [j for j in range(len(titles)) if j not in (kind, name)]
    types = [letters("".join(cells[kind : kind + 1])) for _, cells in rows]
    declared = "cov" if "cov" in types else "corr"
    order = (titles[j] for j in kept if titles[j])
    plain = []
    for each, (number, cells) in zip(types, rows):
        cells = list(cells)
        if name is not None and cells[name:] and (starts_with_number(cells[name]) and len(cells) < len(titles)):
            cells.insert(name, "")  # spaces do not show an empty name
        cells += [""] * (len(titles) - len(cells))
        label = cells[kind]
        if each == declared:
            label = next(order, "") if name is None else cells[name]
        if each != "corr" or declared == "corr":
            plain.append((number, without_trailing_blanks([label, *(cells[j] for j in kept)])))
    return ["", *(titles[j] for j in kept)], plain, declared


def _label_column(titles: list[str], rows: list[Row], names: Sequence[str]) -> int | None:
    """Return the column that has the most names of variables, or None if the rows have no labels."""
    known = {*map(label_key, names), *(label_key(title) for title in titles if title and not starts_with_number(title))}
    counts = Counter(
        j
        for _, cells in rows
        for j, cell in enumerate(cells)
        if not starts_with_number(cell) and label_key(cell) in known
    )
    if not counts and all(
        cells and label_key(cells[0]) in known for _, cells in rows
    ):  # variables that are named by digits
        return 0 if titles[:1] == [""] else None
    return counts.most_common(1)[0][0] if counts else None


def _row_label(cells: list[str], column: int) -> str:
    """Return the label of a row. A statistic may be named further left, in the column that numbers the variables."""
    own = "".join(cells[column : column + 1]).strip()
    return own or next((cell.strip() for cell in cells[:column] if any(statistic_kinds(cell))), "")


def _variables_by_position(titles: list[str], rows: list[Row], names: Sequence[str]) -> dict[int, int | None]:
    """Match rows with no labels to the columns in order."""
    wanted = set(map(label_key, names))
    columns = [
        j for j, title in enumerate(titles) if title and (label_key(title) in wanted or not any(statistic_kinds(title)))
    ]
    if len(rows) != len(columns):
        match_columns(names, titles)
        raise DataError(
            f"n marks a covariance matrix or a summary table, but there are {len(rows)} rows and {len(columns)} columns"
        )
    return dict(enumerate(columns))


def _variables_by_number(titles: list[str], labels: list[str], names: Sequence[str]) -> dict[int, int | None]:
    """Match rows to a header of numbers, by the numbers in their labels or else in order. Other headers give {}."""
    columns = _numbered_columns(titles)
    wanted = set(map(label_key, names))
    if not columns or wanted.intersection(label_key(titles[j]) for j in columns.values()):
        return {}
    numbers = {i: int(match[1]) for i, label in enumerate(labels) if (match := _NUMBERED_LABEL.fullmatch(label))}
    if not numbers:
        rows = [
            i
            for i in _possible_variables(labels)
            if label_key(labels[i]) in wanted or not any(statistic_kinds(labels[i]))
        ]
        last = [i for i in rows[max(columns) :][:1] if label_key(labels[i]) in wanted]
        numbers = {i: k for k, i in enumerate(rows[: max(columns)] + last, 1)}
    if sorted(numbers.values()) not in (list(range(1, max(columns) + extra)) for extra in (1, 2)):
        raise DataError(f"the header numbers {max(columns)} variables, which does not fit the labels of the rows")
    return {i: columns.get(k) for i, k in numbers.items()}


def _variables_by_name(titles: list[str], labels: list[str], names: Sequence[str]) -> dict[int, int | None]:
    """Match rows to the columns of the same name. One more variable at either end may have no column."""
    columns = _possible_variables(titles)
    rows = _possible_variables(labels)
    wanted = set(map(label_key, names))
    exact = {titles[j]: j for j in columns}
    loose = {label_key(titles[j]): j for j in columns}
    for what, texts in (("columns", [titles[j] for j in columns]), ("rows", [labels[i] for i in rows])):
        twice = [text for text, times in Counter(texts).items() if times > 1 and label_key(text) in wanted]
        if twice:
            raise DataError(f"two {what} are named {twice[0]!r}; keep one of them")
    variables = {i: exact.get(labels[i], loose.get(label_key(labels[i]))) for i in rows}
    variables = {i: j for i, j in variables.items() if j is not None}
    for i in {min(variables, default=0) - 1, max(variables, default=0) + 1}.intersection(rows):
        is_variable = _NUMBERED_LABEL.fullmatch(labels[i]) or label_key(labels[i]) in wanted
        if is_variable and (labels[i] in names or not any(statistic_kinds(labels[i]))):
            variables[i] = None
    return dict(sorted(variables.items()))


def _possible_variables(labels: list[str]) -> list[int]:
    """Return the positions of the labels that may name variables.

    If two labels are M, the one before SD is the mean, and the other is a variable such as a mediator.
    """
    counts = Counter(map(label_key, labels))
    following = [*labels[1:], ""]
    return [
        k
        for k, label in enumerate(labels)
        if label
        and not (
            counts[label_key(label)] > 1 and statistic_kind(label) == "mean" and statistic_kind(following[k]) == "sd"
        )
    ]


def _pad_triangle(rows: list[Row], variables: dict[int, int | None], width: int) -> list[Row]:
    """Put back the empty cells of a triangular matrix, which are lost when spaces are the delimiter."""
    columns = sorted(j for j in variables.values() if j is not None)
    size = len(columns)
    ranks = {i: size if j is None else columns.index(j) for i, j in variables.items()}
    if ranks and variables[min(ranks)] is None:
        ranks[min(ranks)] = -1
    # Each shape gives, for each row, how many cells are left out and where. In order, the shapes are the full matrix,
    # the lower triangle with and without its diagonal, and the upper triangle with and without its diagonal.
    shapes = [
        dict.fromkeys(ranks, (0, 0)),
        {i: (max(size - 1 - k, 0), k + 1) for i, k in ranks.items()},
        {i: (size - k, k) for i, k in ranks.items()},
        {i: (max(k, 0), 0) for i, k in ranks.items()},
        {i: (k + 1, 0) for i, k in ranks.items()},
    ]
    misfits = [[i for i in ranks if len(rows[i][1]) + shape[i][0] != width] for shape in shapes]
    if all(misfits):
        number, cells = rows[max(found[0] for found in misfits)]
        raise DataError(f"row {number} has {len(cells)} cells, which fits no full or triangular matrix")
    shape = shapes[misfits.index([])]
    padded = []
    for i, (number, cells) in enumerate(rows):
        if i in shape:
            start = columns[0] + shape[i][1] if columns else 0
            cells = [*cells[:start], *[""] * shape[i][0], *cells[start:]]
        elif columns and len(cells) == size + 1:  # a row of statistics, which skips the columns of others
            cells = [cells[0], *[""] * (columns[0] - 1), *cells[1:]]
        padded.append((number, cells))
    return padded
