"""The text of a fit's summary: its first lines, and its table of estimates."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from gbn_sym._core.model.paths import paths
from gbn_sym._core.model.structure import Path, Structure
from gbn_sym._core.utilities.text_tables import number, table

from .fit_statistics import FitStatistics
from .path_table import PathRow
from .series_terms import Term
from .tables import Estimates, wald_test

_TITLES = {
    "ar": "Autoregression",
    "ma": "Moving average",
    "transition": "Transitions",
    "lag": "Lagged effects",
    "=~": "Loadings",
    "<~": "Composites",
    "~": "Regressions",
    "~~": "Covariances",
    "variance": "Variances",
    "~1": "Intercepts",
    "": "Other parameters",
    ":=": "Defined quantities",
}
HEADER = "parameter", "estimate", "s.e.", "z", "p", "std"
_SHOWN_PATHS = 3  # paths named beside a parameter; more would not fit on its line
_MOST_PATHS = 30  # if one parameter has more paths, a row for each would make the table too long to read
_USUAL_NAME = re.compile(r"s?(ar|ma)\d+|sigma2|mean|drift")  # of a series' parameter, which needs no explanation


class EstimateLine(NamedTuple):
    """One row of the table of estimates. `section` is a key of `_TITLES`, and `cells` match `HEADER`."""

    group: str | None
    section: str
    cells: tuple[str, ...]


def status_line(converged: bool, method: str, iterations: int, information: str, statistics: FitStatistics) -> str:
    """The line that says how the fit ended and where its errors come from."""
    status = "converged" if converged else "NOT CONVERGED"
    steps = "in closed form" if method == "regression" else f"after {iterations} iterations"
    errors = f"errors from the {information} information"
    if statistics.is_robust:
        errors = "Satorra-Bentler errors" if statistics.estimator == "MLM" else "sandwich errors"
        errors += f" for {statistics.clusters:,} clusters" if statistics.clusters else ""
    title = "Maximum likelihood" if statistics.penalty is None else "Penalised likelihood"
    return f"{title}{' (Wishart)' if statistics.is_wishart else ''}: {status} {steps}; {errors}"


def statistics_lines(statistics: FitStatistics, groups: Sequence[str]) -> list[str]:
    """The lines on the size of the data, on the log-likelihood, and on the chi-square test if there is one."""
    sample = statistics.sample
    sizes = f"rows {sample.rows:,}, cells {sample.cells:,}, missing cells {sample.missing_cells:,}"
    if sample.empty_rows:
        sizes += f", empty rows left out {sample.empty_rows:,}"
    if groups:
        sizes += "; groups " + ", ".join(f"{name} ({n:,})" for name, n in zip(groups, statistics.sizes))
    if statistics.penalty is None:
        criteria = f"AIC {statistics.aic:.3f}, BIC {statistics.bic:.3f}"
    else:
        criteria = f"penalty {statistics.penalty:.3f}"
    lines = [sizes, f"log-likelihood {statistics.loglik:.3f}, {criteria}"]
    if not math.isnan(statistics.chisq):
        test = f"chi-square {statistics.chisq:.3f} on {statistics.df} df (p = {number(statistics.pvalue, 3)})"
        if statistics.is_robust and statistics.df:
            test += f"; scaled {number(statistics.test.chisq, 3)} (p = {number(statistics.test.pvalue, 3)})"
        if statistics.needs_correction:
            _, chisq, p = statistics.corrected_test
            test += f"; corrected for the sample size {chisq:.3f} (p = {number(p, 3)})"
        lines.append(test)
    return lines


def _section(lhs: str, op: str, rhs: str) -> str:
    return "variance" if op == "~~" and lhs == rhs else op


def _cells(name: str, estimate: float, se: float | None, std: float) -> tuple[str, ...]:
    """The cells of one row. A fixed path has None for its error."""
    standardised = "" if math.isnan(std) else f"{std:.3f}"
    if se is None:
        return name, number(estimate), "", "", "", standardised
    z, p = wald_test(estimate, se)
    test = ("", "") if math.isnan(z) else (f"{z:.2f}", f"{p:.3f}")
    return name, number(estimate), number(se), *test, standardised


def is_listed_by_path(rows: Sequence[PathRow], structures: Sequence[Structure]) -> bool:
    """Whether there is about one path for each parameter, as in lavaan's models."""
    uses = Counter([(row.group, row.parameter) for row in rows if row.parameter])
    is_scalar = {node.dim for structure in structures for node in structure.nodes.values()} <= {1}
    is_one_model = len({structure.annotations.group for structure in structures}) == len(structures)
    is_syntax = structures[0].annotations.operators is not None
    return is_scalar and is_one_model and (is_syntax or max(uses.values(), default=0) <= _MOST_PATHS)


def lines_by_path(rows: Sequence[PathRow], estimates: Estimates) -> list[EstimateLine]:
    """A row for each path, and then one for each estimate that no path shows."""
    found = []
    for row in rows:
        name = row.name if row.group is None or row.path.op == ":=" else str(row.path)
        if row.parameter not in ("", row.name, name):
            name = f"{name} ({row.parameter})"
        cells = _cells(name, row.estimate, row.se if row.is_free else None, row.std)
        found.append(EstimateLine(row.group, _section(*row.path), cells))
    shown = {row.parameter for row in rows}
    return found + [
        EstimateLine(None, "", _cells(name, *pair, math.nan)) for name, pair in estimates.items() if name not in shown
    ]


def lines_by_parameter(estimates: Estimates, structures: Sequence[Structure], std: Estimates) -> list[EstimateLine]:
    """A row for each coordinate. A parameter names its paths, and is listed in the section of the first one."""
    uses: dict[str, dict[str, str]] = {}
    for structure in structures:
        for path, value in paths(structure):
            for param in value.params:
                if len(uses.setdefault(param.name, {})) <= _SHOWN_PATHS:
                    uses[param.name][str(path)] = _section(*path)
    params = {name: param for structure in structures for name, param in structure.params.items()}
    owners = {label: name for name, param in params.items() for label in param.labels}
    found = []
    for label, (estimate, se) in estimates.items():
        own = uses.get(owners.get(label, ""), {})
        section = next(iter(own.values()), "" if label in owners else ":=")
        shown = list(own)[:_SHOWN_PATHS]
        if len(own) > _SHOWN_PATHS:
            shown.append("...")
        is_first = label in owners and label == params[owners[label]].labels[0]
        is_named = not is_first or not own or owners[label].partition("@")[0] in own
        name = label if is_named else f"{label} ({', '.join(shown)})"
        found.append(EstimateLine(None, section, _cells(name, estimate, se, std.get(label, (math.nan,))[0])))
    return found


def spaced(path: Path) -> str:
    """A path with spaces around its operator, which the names of a table's columns need to be legible."""
    return f"{path.lhs} ~ 1" if path.op == "~1" else " ".join(path)


def lines_by_term(
    estimates: Estimates, terms: Mapping[str, Term], paths: Mapping[str, Path], defined: Container[str]
) -> list[EstimateLine]:
    """A row for each parameter of a series. The lags of a vector autoregression are listed equation by equation."""
    equations = list(dict.fromkeys(paths[label].lhs for label, term in terms.items() if term.section == "ar"))
    ranks = {label: equations.index(paths[label].lhs) for label, term in terms.items() if term.section == "ar"}
    found = []
    for label in sorted(estimates, key=lambda label: ranks.get(label, 0)):
        name, section = label, ":=" if label in defined else ""
        if label in terms:
            name, section = _name_and_section(label, terms[label], paths[label])
        found.append(EstimateLine(None, section, _cells(name, *estimates[label], math.nan)))
    return found


def _name_and_section(label: str, term: Term, path: Path) -> tuple[str, str]:
    """A parameter is described by its path, unless it is a scalar that is named after one or has a usual name."""
    if ("~" in label and "[" not in label) or _USUAL_NAME.fullmatch(label):
        return label, term.section
    if term.entry is not None:
        return f"{label} ({spaced(path)})", term.section
    # A part of a formula, such as the frequency of a cycle, is no autoregressive coefficient.
    return f"{label} (in {spaced(path)})", "transition" if term.section == "ar" else term.section


def sections(lines: Sequence[EstimateLine], most: int | None = None) -> tuple[dict[str, list[tuple[str, ...]]], int]:
    """The rows by the title of their section, and the number that were left out to keep to `most` rows.

    The defined quantities are never left out.
    """
    blocks: dict[tuple[str | None, str], list[tuple[str, ...]]] = defaultdict(list)
    for group, section, cells in lines:
        blocks[group, section].append(cells)
    groups, order = [group for group, _ in blocks], list(_TITLES)
    found: dict[str, list[tuple[str, ...]]] = {}
    room, cut = len(lines) if most is None else most, 0
    for group, section in sorted(blocks, key=lambda x: (x[1] in ("", ":="), groups.index(x[0]), order.index(x[1]))):
        rows = shown = blocks[group, section]
        if section != ":=":
            shown = rows[:room]
            room, cut = room - len(shown), cut + len(rows) - len(shown)
        if shown:
            found[_TITLES[section] + ("" if group is None else f" in {group}")] = shown
    return found, cut


def estimates_text(lines: Sequence[EstimateLine], most: int | None) -> str:
    """The table of estimates, with at most `most` rows besides the defined quantities."""
    found, cut = sections(lines, most)
    has_standardised = any(line.cells[-1] for line in lines)
    width = len(HEADER) if has_standardised else len(HEADER) - 1
    rows: list[Sequence[str]] = []
    for title, section_rows in found.items():
        rows.append([title] + [""] * (len(HEADER) - 1))
        rows += [[f"  {name}", *numbers] for name, *numbers in section_rows]
    text = table(HEADER[:width], [row[:width] for row in rows])
    return f"{text}\n... and {cut} more" if cut else text
