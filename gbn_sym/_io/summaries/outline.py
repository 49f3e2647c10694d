"""Which rows and columns of a summary table are variables, and which are statistics."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from gbn_sym._core.data.columns import folded, match_columns
from gbn_sym._core.errors import DataError, at
from gbn_sym._core.limits import LOOKAHEAD

from ..tables.grids import SPACES, Row, find_header
from .statistics import letters, pair, statistic

_NUMBERED = re.compile(r"\(?([0-9]{1,4})(?:[.):]\s*|\s+)(?=[^\W\d])(.+)", re.S)
_INDEX = re.compile(r"\(?([0-9]{1,4})(?:\.0|[.)])?")
_TYPES, _NAMES = ("rowtype_", "_type_"), ("varname_", "_name_")


@dataclass
class Outline:
    """A rectangular table. The first or last variable of a triangle may have a row and no column."""

    titles: list[str]
    rows: list[Row]
    labels: list[str]
    variables: dict[int, int | None]  # each variable's row and column
    wanted: list[int]  # the rows of the model's variables
    label_column: int | None
    declared: str | None  # "corr" or "cov", where the table says which


def key(label: str) -> str:
    """A label as it is compared, without its number: "1. Anxiety" is "anxiety"."""
    return folded(_bare(label))


def _bare(label: str) -> str:
    match = _NUMBERED.fullmatch(label.strip())
    return match[2] if match else label.strip()


def kinds(label: str) -> list[str | None]:
    """The statistic that a label names, or the two of "M (SD)"."""
    parts = [statistic(part) for part in pair(label) or ()]
    if parts == ["mean", "sd"]:
        return parts
    return parts[:1] if parts and parts[0] == parts[1] else [statistic(label)]  # as in "Mean (M)"


def has_value(cell: str) -> bool:
    return bool(re.match(r"\s*[-+−–(\[<]*\s*[.,]?[0-9]", cell)) and not _NUMBERED.fullmatch(cell.strip())


def is_summary(rows: Sequence[Row], names: Sequence[str], width: int = 0) -> bool:
    """Whether the model's variables label these first rows of a table, in one of its outer columns."""
    columns = [["".join(cells[j : j + 1 or None]).strip() for _, cells in rows] for j in (0, 1, 2, -1)]
    for column in columns:
        cells = {cell.casefold() for cell in column}
        if not cells.isdisjoint(_TYPES) and not cells.isdisjoint(("corr", "cov")):
            return True
    if len(rows) > max(width, *(len(cells) for _, cells in rows), 0) + 20:
        return False
    wanted = {name for name in map(key, names) if not name.isdigit()}
    if len(wanted) == 1:  # one label proves nothing, so take the others from the header
        header = next((cells for _, cells in rows if wanted.intersection(map(key, cells))), [])
        wanted |= {key(cell) for cell in header if cell.strip() and not has_value(cell) and not statistic(cell)}
    for column in columns:
        counts = Counter(map(key, column))
        found = [name for name in wanted if counts[name] in ((1, 2) if statistic(name) else (1,))]
        if len(found) > 1 and (len(found) == len(wanted) or len(rows) >= LOOKAHEAD):
            return True
    return False


def is_bare_matrix(titles: list[str], rows: Sequence[Row]) -> bool:
    """Whether rows with no labels are a symmetric or triangular matrix."""
    if not 1 < len(rows) <= len(titles):
        return False
    columns = [j for j, title in enumerate(titles) if title and not any(kinds(title))]
    if len(columns) != len(rows):
        return False
    grid = [["".join(cells[j : j + 1]).strip() for j in columns] for _, cells in rows]
    pairs = ((grid[i][j], grid[j][i]) for i, j in combinations(range(len(grid)), 2))
    is_unit = all(re.fullmatch(r"1(?:[.,]0*)?", row[k]) for k, row in enumerate(grid))
    return (is_unit or len(grid) > 2) and all(a == b or not a or not b for a, b in pairs)


def find_titles(rows: list[Row], names: Sequence[str]) -> tuple[int, int]:
    """How many of the names the table has, and the place of its header, which may have only numbers for them."""
    wanted = set(map(key, names))
    keys = [[key(cell) for cell in cells] for _, cells in rows]
    matches = [len(wanted.intersection(cells)) for cells in keys]
    total = len(wanted.intersection(cell for cells in keys for cell in cells))
    if not total:
        return find_header(rows, names)
    if max(matches) > 1:
        return total, matches.index(max(matches))
    first = next((k for k, (_, cells) in enumerate(rows) if matches[k] and any(map(has_value, cells[1:]))), len(rows))
    if first < len(rows) and statistic(next(cell for cell in keys[first] if cell in wanted)) and not first:
        return total, 0  # the M of a header, in a model that has a variable m
    scores = [
        len(_numbered(cells)) + matches[k] + sum(bool(kinds(cell)[0]) for cell in cells)
        for k, (_, cells) in enumerate(rows[: max(first, 1)])
    ]
    return total, scores.index(max(scores))


def _numbered(cells: Sequence[str]) -> dict[int, int]:
    """The place of each number, if the only ones count up from 1, or from 2 as above an upper triangle."""
    places = [j for j, cell in enumerate(cells) if has_value(cell)]
    found = [int(match[1]) if (match := _INDEX.fullmatch(cells[j].strip())) else 0 for j in places]
    counts_up = found in (list(range(start, start + len(places))) for start in (1, 2))
    return dict(zip(found, places)) if counts_up else {}


def outline(titles: list[str], rows: list[Row], names: Sequence[str], delimiter: str) -> Outline:
    if delimiter in SPACES:
        titles, rows = _rejoined(titles), [(number, _rejoined(cells)) for number, cells in rows]
    titles, rows, declared = _untyped(titles, rows)
    label = _label_column(titles, rows, names)
    labels = [] if label is None else [_label(cells, label) for _, cells in rows]
    if label is None:
        variables = _by_position(titles, rows, names)
        labels = [titles[j] for j in variables.values() if j is not None]
    else:
        variables = _by_number(titles, labels, names) or _by_name(titles, labels, names)
    columns = [j for j in variables.values() if j is not None]
    if label is not None and label < len(titles) and (label in columns or any(kinds(titles[label]))):
        # The column of row names has no title.
        start = min(j for j in range(label + 1) if j in columns or any(kinds(titles[j])))
        shift = label + 1 - start
        titles = [*titles[:start], *[""] * shift, *titles[start:]]
        variables = {i: None if j is None else j + shift for i, j in variables.items()}
    if delimiter in SPACES:
        rows = _spread(rows, variables, len(titles))
    width = max(len(titles), *(len(cells) for _, cells in rows))
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    shown = [labels[i] if labels[i] in names else _bare(labels[i]) for i in variables]
    with at("among the variables of the table"):
        wanted = [list(variables)[k] for k in match_columns(names, shown) if k is not None]
    return Outline(titles + [""] * (width - len(titles)), rows, labels, variables, wanted, label, declared)


def _rejoined(cells: list[str]) -> list[str]:
    """Put back together the labels that spaces split: "1. Anxiety" and "Std. Dev."."""
    joined: list[str] = []
    for cell in cells:
        both = f"{joined[-1]} {cell}" if joined else ""
        numbered = _NUMBERED.fullmatch(both) and len(joined) == 1 and not has_value(cell)
        if numbered or (statistic(both) == "sd" and letters(cell).startswith("dev")):
            joined[-1] = both
        else:
            joined.append(cell)
    return joined


def _untyped(titles: list[str], rows: list[Row]) -> tuple[list[str], list[Row], str | None]:
    """A matrix file of SPSS or SAS as a plain table, whose first column has the variable or the statistic."""
    lowered = [title.casefold() for title in titles]
    kind = next((j for j, title in enumerate(lowered) if title in _TYPES), None)
    if kind is None:
        return titles, rows, None
    name = next((j for j, title in enumerate(lowered) if title in _NAMES), None)
    kept = [j for j in range(len(titles)) if j not in (kind, name)]
    types = [letters("".join(cells[kind : kind + 1])) for _, cells in rows]
    declared = "cov" if "cov" in types else "corr"
    order = (titles[j] for j in kept if titles[j])
    plain = []
    for each, (number, cells) in zip(types, rows):
        cells = list(cells)
        if name is not None and cells[name:] and (has_value(cells[name]) and len(cells) < len(titles)):
            cells.insert(name, "")  # spaces do not show an empty name
        cells += [""] * (len(titles) - len(cells))
        label = cells[kind]
        if each == declared:
            label = next(order, "") if name is None else cells[name]
        if each != "corr" or declared == "corr":
            plain.append((number, _without_end([label, *(cells[j] for j in kept)])))
    return ["", *(titles[j] for j in kept)], plain, declared


def _without_end(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)]


def _label_column(titles: list[str], rows: list[Row], names: Sequence[str]) -> int | None:
    known = {*map(key, names), *(key(title) for title in titles if title and not has_value(title))}
    counts = Counter(
        j for _, cells in rows for j, cell in enumerate(cells) if not has_value(cell) and key(cell) in known
    )
    if not counts and all(cells and key(cells[0]) in known for _, cells in rows):  # variables that are named by digits
        return 0 if titles[:1] == [""] else None
    return counts.most_common(1)[0][0] if counts else None


def _label(cells: list[str], column: int) -> str:
    """A statistic may be named in the column that numbers the variables."""
    own = "".join(cells[column : column + 1]).strip()
    return own or next((cell.strip() for cell in cells[:column] if any(kinds(cell))), "")


def _by_position(titles: list[str], rows: list[Row], names: Sequence[str]) -> dict[int, int | None]:
    wanted = set(map(key, names))
    columns = [j for j, title in enumerate(titles) if title and (key(title) in wanted or not any(kinds(title)))]
    if len(rows) != len(columns):
        match_columns(names, titles)
        raise DataError(
            f"n marks a covariance matrix or a summary table, but there are {len(rows)} rows and {len(columns)} columns"
        )
    return dict(enumerate(columns))


def _by_number(titles: list[str], labels: list[str], names: Sequence[str]) -> dict[int, int | None]:
    columns = _numbered(titles)
    wanted = set(map(key, names))
    if not columns or wanted.intersection(key(titles[j]) for j in columns.values()):
        return {}
    numbers = {i: int(match[1]) for i, label in enumerate(labels) if (match := _NUMBERED.fullmatch(label))}
    if not numbers:
        rows = [i for i in _candidates(labels) if key(labels[i]) in wanted or not any(kinds(labels[i]))]
        last = [i for i in rows[max(columns) :][:1] if key(labels[i]) in wanted]
        numbers = {i: k for k, i in enumerate(rows[: max(columns)] + last, 1)}
    if sorted(numbers.values()) not in (list(range(1, max(columns) + extra)) for extra in (1, 2)):
        raise DataError(f"the header numbers {max(columns)} variables, which does not fit the labels of the rows")
    return {i: columns.get(k) for i, k in numbers.items()}


def _by_name(titles: list[str], labels: list[str], names: Sequence[str]) -> dict[int, int | None]:
    columns = _candidates(titles)
    rows = _candidates(labels)
    wanted = set(map(key, names))
    exact = {titles[j]: j for j in columns}
    loose = {key(titles[j]): j for j in columns}
    for what, texts in (("columns", [titles[j] for j in columns]), ("rows", [labels[i] for i in rows])):
        twice = [text for text, times in Counter(texts).items() if times > 1 and key(text) in wanted]
        if twice:
            raise DataError(f"two {what} are named {twice[0]!r}; keep one of them")
    variables = {i: exact.get(labels[i], loose.get(key(labels[i]))) for i in rows}
    variables = {i: j for i, j in variables.items() if j is not None}
    for i in {min(variables, default=0) - 1, max(variables, default=0) + 1}.intersection(rows):
        is_variable = _NUMBERED.fullmatch(labels[i]) or key(labels[i]) in wanted
        if is_variable and (labels[i] in names or not any(kinds(labels[i]))):
            variables[i] = None
    return dict(sorted(variables.items()))


def _candidates(labels: list[str]) -> list[int]:
    """The labels that may name variables. Of two that are M, the one before SD is the mean, not a mediator."""
    counts = Counter(map(key, labels))
    following = [*labels[1:], ""]
    return [
        k
        for k, label in enumerate(labels)
        if label and not (counts[key(label)] > 1 and statistic(label) == "mean" and statistic(following[k]) == "sd")
    ]


def _spread(rows: list[Row], variables: dict[int, int | None], width: int) -> list[Row]:
    """Put back the empty cells of a triangle, which spaces do not show."""
    columns = sorted(j for j in variables.values() if j is not None)
    size = len(columns)
    ranks = {i: size if j is None else columns.index(j) for i, j in variables.items()}
    if ranks and variables[min(ranks)] is None:
        ranks[min(ranks)] = -1
    shapes = [  # for each row, how many cells are left out and from which one on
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
    spread = []
    for i, (number, cells) in enumerate(rows):
        if i in shape:
            start = columns[0] + shape[i][1] if columns else 0
            cells = [*cells[:start], *[""] * shape[i][0], *cells[start:]]
        elif columns and len(cells) == size + 1:  # a row of statistics, which skips the columns of others
            cells = [cells[0], *[""] * (columns[0] - 1), *cells[1:]]
        spread.append((number, cells))
    return spread
