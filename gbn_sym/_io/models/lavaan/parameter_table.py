"""Turn lavaan syntax into a parameter table, which has one row for each path such as `y ~ x`.

There are two steps. `read_syntax` lists the rows that the text states, with their modifiers. A modifier stands before a
*, and gives a fixed value, a label, a start value or a bound. `with_defaults` then adds what lavaan's sem(), cfa(),
growth() or lavaan() would add.

For example, `f =~ x1 + a*x2` states two rows, of which the second has the label a. The defaults of sem() fix the first
loading at 1, and add free variances for f, x1 and x2.
"""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from gbn_sym._core.data.columns import factors_of
from gbn_sym._core.errors import LimitError, ModelError, at, choose
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.expressions.solving import fold_constants
from gbn_sym._core.limits import LINKS
from gbn_sym._core.model.structure import Path


@dataclass(frozen=True)
class SyntaxOptions:
    """The arguments of a lavaan call that change the model. `defaults` names the function whose defaults apply."""

    defaults: str = "sem"
    std_lv: bool = False
    orthogonal: bool = False
    fixed_x: bool = False

    def __post_init__(self) -> None:
        choose("defaults", self.defaults, ("sem", "cfa", "growth", "lavaan"))
        for name in ("std_lv", "orthogonal", "fixed_x"):
            if getattr(self, name) not in (True, False):
                raise ModelError(f"{name} must be True or False, not {getattr(self, name)!r:.40}")


NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
_BRACKETED_NAME = re.compile(rf"^\( ?({NAME.pattern}) ?\)$")
_NEEDS_TOKENS = re.compile(r"""["'()]|[0-9.][eE]\+""")
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|(?<![\w.])[0-9.]+[eE]\+[0-9]+|.""", re.S)
_NA_SPELLINGS = ("NA", "NA_real_", "NA_integer_", "as.numeric(NA)")
_NUMERIC_MODIFIERS = ("start", "lower", "upper")


class RowSpec(NamedTuple):
    """What the modifiers say about one path in one group. `fixed` is "NA" where the user frees the path."""

    fixed: Expr | str | None = None
    label: str | None = None
    start: Expr | None = None
    lower: Expr | None = None
    upper: Expr | None = None


@dataclass
class Modifiers:
    """The modifiers of one path in all groups. `values` is keyed by the fields of `RowSpec`."""

    line: int
    values: dict[str, list[Expr | str | None]] = field(default_factory=dict)  # one for all groups, or one for each

    def add(self, path: Path, modifiers: list[str]) -> None:
        """Record the modifiers of one term. Several numbers, as in 2*3*x, are multiplied."""
        if not modifiers:
            return
        modifiers = [_BRACKETED_NAME.sub(r"\1", text) for text in modifiers]
        if len(numbers := [text for text in modifiers if _is_number(text)]) > 1:
            modifiers = [*(text for text in modifiers if text not in numbers), f"({'*'.join(numbers)})"]
        for text in modifiers:
            for kind, values in _parse_modifier(text).items():
                if list(map(_comparable, self.values.setdefault(kind, values))) != list(map(_comparable, values)):
                    raise ModelError(f"{path} has another {kind} value in line {self.line}")

    @property
    def groups(self) -> set[int]:
        """The numbers of groups that the modifiers imply, by the lengths of their c(...)."""
        return set(map(len, self.values.values())) - {1}

    def for_group(self, group: int) -> RowSpec:
        if not self.values:
            return FREE
        return RowSpec(**{kind: each[group % len(each)] for kind, each in self.values.items()})  # type: ignore[arg-type]


def split_top_level(text: str, sign: str) -> list[str]:
    """Split the text at each `sign` that is outside brackets, quotes and numbers such as 1e+3."""
    if not _NEEDS_TOKENS.search(text):
        return [part.strip() for part in text.split(sign)]
    parts, depth = [""], 0
    for piece in _TOKEN.findall(text):
        if piece == "(":
            depth += 1
        elif piece == ")":
            depth -= 1
        if piece == sign and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    if depth:
        raise ModelError(f"a bracket is not closed in {text.strip()[:60]!r}")
    return [part.strip() for part in parts]


def _comparable(value: Expr | str | None) -> object:
    return value.key if isinstance(value, Expr) else value


def _split_call(text: str) -> tuple[str, list[str]]:
    """Return the function and the arguments of a modifier such as c(a, b). For other text, the function is ""."""
    call = re.fullmatch(r"(c|rep|label|equal|start|lower|upper) ?\((.*)\)", text)
    return (call[1], split_top_level(call[2], ",")) if call else ("", [text])


def _is_number(text: str) -> bool:
    return not (_split_call(text)[0] or text in _NA_SPELLINGS or NAME.fullmatch(text) or text[:1] in "\"'")


def _vector_items(text: str) -> list[str]:
    """Return the items of c(...) or rep(...), or else the text as the only item."""
    function, arguments = _split_call(text)
    if function == "rep" and len(arguments) == 2 and re.fullmatch("[1-9][0-9]{0,2}", arguments[1]):
        return _vector_items(arguments[0]) * int(arguments[1])
    return [member for each in arguments for member in _vector_items(each)] if function == "c" else [text]


def _parse_modifier(text: str) -> dict[str, list[Expr | str | None]]:
    """Return what one modifier sets: for each field of `RowSpec`, a value for all groups or one for each."""
    function, arguments = _split_call(text)
    if function in ("", "c", "rep"):
        items = _vector_items(text)
    else:
        items = [item for argument in arguments for item in _vector_items(argument)]
    if function in _NUMERIC_MODIFIERS:
        return {function: [None if x in (*_NA_SPELLINGS, "Inf", "-Inf") else _exact_number(x) for x in items]}
    labels = [_parse_label(item) for item in items]
    if function in ("label", "equal"):
        if None in labels:
            raise ModelError(f"not supported: the modifier {text[:60]}")
        return {"label": [label or None for label in labels]}
    fixed: list[Expr | str | None] = []
    for item, label in zip(items, labels):
        if item in _NA_SPELLINGS:
            fixed.append("NA")
        else:
            fixed.append(_exact_number(item) if label is None else None)
    if "NA" in fixed and any(labels):
        raise ModelError(f"lavaan reads {text[:60]} as one label for those groups; give each group a label instead")
    found: dict[str, list[Expr | str | None]] = {"fixed": fixed, "label": [label or None for label in labels]}
    return {kind: values for kind, values in found.items() if any(value is not None for value in values)}


def _parse_label(text: str) -> str | None:
    """Return the label that a name or a quoted text gives, or None for anything else."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return "".join(text[1:-1].split())
    return text if NAME.fullmatch(text) and text not in _NA_SPELLINGS else None


@lru_cache(1024)  # most fixed values are 0 or 1, and exact arithmetic is slow
def _exact_number(text: str) -> Expr:
    """Evaluate arithmetic on numbers exactly."""
    try:
        value = fold_constants(parse_formula(text, {}))
    except ModelError as error:
        raise type(error)(f"not supported: the modifier {text[:60]} ({error})") from None
    if not math.isfinite(float_of(value)):
        raise ModelError(f"the modifier {text[:60]} is not a finite number")
    return value


def float_of(value: Expr) -> float:
    return float(probe(value).real.item())


_OPERATOR = re.compile(r"=\s?~|<\s?~|~\*~|~\s?~|:=|==|[<>]=|[~<>|%]")
_UNSUPPORTED = {
    "~*~": "ordinal data: scaling factors (~*~)",
    "|": "ordinal data: thresholds (|)",
    "%": "class weights (%)",
}
_BLOCKS = {
    "level": "several levels (level:); cluster= gives errors that allow for clusters",
    "group": "a block for each group (group:); write one model with c(a, b)*, and pass group=",
    "class": "mixtures (class:)",
}
# A header such as "level: 1". In "group:x ~~ y" the colon makes a product.
_BLOCK = re.compile(rf"({'|'.join(_BLOCKS)}) ?:(?!=| ?{NAME.pattern} ?[~+:])", re.I)


class Equation(NamedTuple):
    """A definition or a constraint. Its two sides are still text."""

    line: int
    left: str
    op: str  # ":=", "==", "<" or ">"
    right: str


@dataclass
class Syntax:
    """The rows and the equations that a text states."""

    rows: dict[Path, Modifiers] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)


def read_syntax(text: str) -> Syntax:
    """Parse the text, without adding any defaults."""
    syntax = Syntax()
    spellings: dict[tuple[str, ...], str] = {}

    def variable(text: str) -> str:
        """Return a variable's name. The products a:b and b:a are one variable, which keeps its first spelling."""
        if not (factors := [_parse_name(factor) for factor in factors_of(text.strip())]):
            return _parse_name(text)
        return spellings.setdefault(tuple(sorted(factors)), ":".join(factors))

    for line, statement in _statements(text):
        with at(f"line {line}"):
            if block := _BLOCK.match(statement):
                raise ModelError(f"not supported: {_BLOCKS[block[1].lower()]}")
            operator = _OPERATOR.search(re.sub(r'"[^"]*"', lambda quoted: " " * len(quoted[0]), statement))
            if not operator:
                raise ModelError(f"{statement[:60]!r} has no operator such as =~, ~ or ~~")
            left, op, right = statement[: operator.start()], "".join(operator[0].split()), statement[operator.end() :]
            if op in "<>" and (re.search(r"<-\s*[^\s\d.]", statement) or not right.strip("- ")):
                raise ModelError(
                    f"{statement[:60]!r} is R code; give the model alone, or as one string: model <- '...', "
                    "with no such quote inside it"
                )
            if op in _UNSUPPORTED:
                raise ModelError(f"not supported: {_UNSUPPORTED[op]}")
            if op in (":=", "==", "<", ">", "<=", ">="):
                left = _parse_name(left) if op == ":=" else left.strip()
                syntax.equations.append(Equation(line, left, op[0] if op[0] in "<>" else op, right.strip()))
            else:
                outcomes = [variable(name) for name in re.split("[+,]", left)]  # semopy puts commas between them
                _add_rows(syntax.rows, line, outcomes, op, right, variable)
    if not syntax.rows:
        raise ModelError("the model is empty")
    return syntax


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the number of its first line.

    A statement continues on the next line if it ends in +, * or a comma, or if that line has no operator.
    """
    first = 0
    parts: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        for piece in re.split(r"[#!]", line, maxsplit=1)[0].replace("\u02dc", "~").replace("\u2212", "-").split(";"):
            if not (piece := " ".join(piece.split())):
                continue
            is_new = _OPERATOR.search(re.sub(r'"[^"]*"', "", piece)) or _BLOCK.match(piece)
            if parts and parts[-1][-1] not in "+*," and is_new:
                yield first, " ".join(parts)
                parts = []
            first = first if parts else number
            parts.append(piece)
    if parts:
        yield first, " ".join(parts)


def _parse_name(text: str) -> str:
    """Return the name of a variable, or raise an error that guesses what is wrong with it."""
    name = text.strip()
    if NAME.fullmatch(name) and name != "NA":
        return name
    if "efa" in name:
        raise ModelError("not supported: rotation, as of an exploratory block efa()")
    if hyphenated := re.match(r"[^\W\d][\w.]*(?:-[\w.]+)+", name):
        raise ModelError(f"the name {hyphenated[0][:60]} has a hyphen, which lavaan syntax does not allow; rename it")
    if re.search(r"[\w.]\s+[\w.]", name):
        raise ModelError(f"cannot read {name[:60]!r}; is a + missing?")
    raise ModelError(f"{name[:60]!r} is not a variable name" if name else "a name is missing")


def _terms(text: str) -> Iterator[list[str]]:
    """Yield each term of a right-hand side as its modifiers followed by its name. As in R, a second + is ignored."""
    terms = split_top_level(text, "+")
    if not terms[-1]:
        raise ModelError("the statement ends too soon")
    for term in filter(None, terms):
        if term.isalnum():  # a bare name, as most terms are
            yield [term]
            continue
        *starts, rest = split_top_level(term, "?")
        yield [*(f"start({start})" for start in starts), *split_top_level(rest, "*")]


def _add_rows(
    rows: dict[Path, Modifiers], line: int, left: list[str], op: str, right: str, variable: Callable[[str], str]
) -> None:
    """Add the rows of one statement.

    One statement may name a path more than once, to give it several modifiers. Two statements may not name the same
    path.
    """
    own: dict[Path, Modifiers] = {}
    for *modifiers, name in _terms(right):
        if len(rows) + len(own) + len(left) > LINKS:
            raise LimitError(f"the model has more than {LINKS:,} parameters")
        if op == "~" and name in ("0", "1"):
            keys = [Path(lhs, "~1", "") for lhs in left]
            if name == "0":
                modifiers.append("0")
        elif op == "=~" and name == "0" and not modifiers:
            keys = [Path(lhs, "=~", "") for lhs in left]  # a latent variable with no indicator
        else:
            keys = [Path(lhs, op, variable(name)) for lhs in left]
        for key in keys:
            if key.lhs == key.rhs and key.op != "~~":
                raise ModelError(f"not supported: feedback loops, as of {key.lhs!r} on itself")
            mirror = Path(key.rhs, key.op, key.lhs) if key.op == "~~" else key
            if earlier := rows.get(key) or rows.get(mirror):
                raise ModelError(
                    f"the path {key} is given twice, here and in line {earlier.line}; give it once, "
                    "with all its modifiers in one statement, as in f =~ NA*x + a*x"
                )
            own.setdefault(mirror if mirror in own else key, Modifiers(line)).add(key, modifiers)
    rows |= own


ZERO, ONE, FREE = Constant(0), Constant(1), RowSpec()


@dataclass
class Variables:
    """The variables of a model by their roles, which decide the defaults. Each list is in lavaan's order."""

    latent: list[str]
    observed: list[str]
    covariates: list[str]  # the observed variables that only predict others
    indicators: dict[str, list[str]]  # by latent variable
    exogenous: list[str]  # the latent variables that nothing predicts
    outcomes: list[str]  # the variables that are regressed, and neither predict nor measure another
    composites: list[str]  # the latent variables that <~ defines


def classify_variables(rows: dict[Path, RowSpec]) -> Variables:
    """Find the role of each variable from the rows that the text states."""

    # Dictionaries serve as sets that keep their order.
    def left_of(*ops: str) -> dict[str, None]:
        return dict.fromkeys(key.lhs for key in rows if key.op in ops and key.lhs)

    def right_of(*ops: str) -> dict[str, None]:
        return dict.fromkeys(key.rhs for key in rows if key.op in ops and key.rhs)

    latent, composites, measuring = left_of("=~", "<~"), left_of("<~"), right_of("=~")
    regressed, predictors = left_of("~"), right_of("~", "<~")
    with_moments = left_of("~~", "~1") | right_of("~~")
    # As in lavaan, a product is no covariate if one of its factors is regressed on something.
    endogenous = regressed | {name: None for name in predictors if not regressed.keys().isdisjoint(factors_of(name))}
    observed = [name for name in measuring | endogenous | predictors | with_moments if name not in latent]
    indicators: dict[str, list[str]] = defaultdict(list)
    for lhs, op, rhs in rows:
        if op == "=~" and rhs:
            indicators[lhs].append(rhs)
    names = (*latent, *observed)
    roots = [name for name in names if name not in measuring and name not in endogenous]
    return Variables(
        latent=list(latent),
        observed=observed,
        covariates=[name for name in roots if name not in latent and name in predictors and name not in with_moments],
        indicators=indicators,
        exogenous=[name for name in roots if name in latent and name not in composites],
        outcomes=[name for name in names if name in regressed and name not in predictors and name not in measuring],
        composites=list(composites),
    )


def with_defaults(stated: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> dict[Path, RowSpec]:
    """Return the stated rows together with those that lavaan adds. Each covariance is written in lavaan's order."""
    rows = dict(stated)
    if options.defaults != "lavaan":
        _fix_scales(rows, variables, options.std_lv)
    _add_variances(rows, variables, options)
    _add_covariances(rows, variables, options)
    if options.defaults == "growth" or any(key.op == "~1" for key in rows):
        free = {"growth": variables.latent, "lavaan": []}.get(options.defaults, variables.observed)
        for name in (*free, *variables.covariates):
            rows.setdefault(Path(name, "~1", ""), FREE)
    order = {name: k for k, name in enumerate((*variables.latent, *variables.observed))}
    for a, op, b in [key for key in rows if key.op == "~~" and order[key.lhs] > order[key.rhs]]:
        rows[Path(b, op, a)] = rows.pop(Path(a, op, b))
    return rows


def _fix_by_default(rows: dict[Path, RowSpec], key: Path, value: Expr) -> None:
    """Fix a path at `value`, unless the user fixed or freed it. A start value, if given, replaces `value`."""
    row = rows.get(key, FREE)
    if row.fixed is None:
        rows[key] = row._replace(fixed=row.start or value)


def _fix_scales(rows: dict[Path, RowSpec], variables: Variables, std_lv: bool) -> None:
    """Fix each factor's first loading at 1 unless `std_lv`, and the error variance of a sole indicator at 0."""
    loadings = Counter(name for names in variables.indicators.values() for name in names)
    for name, (first, *others) in variables.indicators.items():
        if not std_lv:
            _fix_by_default(rows, Path(name, "=~", first), ONE)
        if not others and loadings[first] == 1:
            rows.setdefault(Path(first, "~~", first), RowSpec(ZERO))


def _add_variances(rows: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> None:
    """Give every variable a variance. It is free, except for composites and under the defaults of lavaan()."""
    if options.std_lv:
        for name in variables.latent:
            _fix_by_default(rows, Path(name, "~~", name), ONE)
    covariates, composites = set(variables.covariates), set(variables.composites)
    for name in (*variables.observed, *variables.latent):
        is_free = name in covariates or (options.defaults != "lavaan" and name not in composites)
        rows.setdefault(Path(name, "~~", name), FREE if is_free else RowSpec(ZERO))


def _add_covariances(rows: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> None:
    """Free the covariances among the exogenous factors, among the covariates, and among the outcomes.

    Under the defaults of lavaan(), only the covariates are correlated.
    """
    groups = [variables.exogenous, variables.covariates, variables.outcomes]
    groups = [variables.covariates] if options.defaults == "lavaan" else groups
    if sum(len(group) ** 2 for group in groups) > 2 * LINKS:
        raise LimitError(f"the default covariances come to more than {LINKS:,} parameters")
    orthogonal_factors = set(variables.latent if options.orthogonal else ())
    for a, b in (pair for group in groups for pair in combinations(group, 2)):
        if (b, "~~", a) not in rows and not (a in orthogonal_factors and b in orthogonal_factors):
            rows.setdefault(Path(a, "~~", b), FREE)
