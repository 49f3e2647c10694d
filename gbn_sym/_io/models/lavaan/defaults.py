"""The rows that lavaan's functions add to what the user wrote, and the values that they fix."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations

from gbn_sym._core.data.products import factors_of
from gbn_sym._core.errors import LimitError
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.limits import LINKS
from gbn_sym._core.model.paths import Path

from .modifiers import Modified
from .options import SyntaxOptions

_ZERO, _ONE, _FREE = Constant(0), Constant(1), Modified()


@dataclass
class Variables:
    """Each list is in lavaan's order."""

    latent: list[str]
    observed: list[str]
    covariates: list[str]
    indicators: dict[str, list[str]]  # by latent variable
    exogenous: list[str]  # the latent variables that nothing predicts
    outcomes: list[str]  # the variables that are regressed, and neither predict nor measure another
    composites: list[str]


def variables_in(rows: dict[Path, Modified]) -> Variables:
    def side(index: int, *ops: str) -> dict[str, None]:
        return dict.fromkeys(key[index] for key in rows if key.op in ops and key[index])

    latent, measuring, regressed, predictors = side(0, "=~", "<~"), side(2, "=~"), side(0, "~"), side(2, "~", "<~")
    others, composites = side(0, "~~", "~1") | side(2, "~~"), side(0, "<~")
    # As in lavaan, a product is no covariate if one of its factors is regressed on something.
    endogenous = regressed | {name: None for name in predictors if not regressed.keys().isdisjoint(factors_of(name))}
    observed = [name for name in measuring | endogenous | predictors | others if name not in latent]
    indicators: dict[str, list[str]] = defaultdict(list)
    for lhs, op, rhs in rows:
        if op == "=~" and rhs:
            indicators[lhs].append(rhs)
    roots = dict.fromkeys(name for name in (*latent, *observed) if name not in measuring and name not in endogenous)
    return Variables(
        list(latent),
        observed,
        [name for name in roots if name not in latent and name in predictors and name not in others],
        indicators,
        [name for name in roots if name in latent and name not in composites],
        [n for n in (*latent, *observed) if n in regressed and n not in predictors and n not in measuring],
        list(composites),
    )


def completed(stated: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> dict[Path, Modified]:
    rows = dict(stated)
    if options.defaults != "lavaan":
        _fix_scales(rows, variables, options.std_lv)
    _add_variances(rows, variables, options)
    _add_covariances(rows, variables, options)
    if options.defaults == "growth" or any(key.op == "~1" for key in rows):
        free = {"growth": variables.latent, "lavaan": []}.get(options.defaults, variables.observed)
        for name in (*free, *variables.covariates):
            rows.setdefault(Path(name, "~1", ""), _FREE)
    order = {name: k for k, name in enumerate((*variables.latent, *variables.observed))}
    for a, op, b in [key for key in rows if key.op == "~~" and order[key.lhs] > order[key.rhs]]:
        rows[Path(b, op, a)] = rows.pop(Path(a, op, b))
    return rows


def _fix(rows: dict[Path, Modified], key: Path, value: Expr) -> None:
    """Unless the user fixed or freed it. A start then stands for the value."""
    row = rows.get(key, _FREE)
    if row.fixed is None:
        rows[key] = row._replace(fixed=row.start or value)


def _fix_scales(rows: dict[Path, Modified], variables: Variables, std_lv: bool) -> None:
    loadings = Counter(name for names in variables.indicators.values() for name in names)
    for name, (first, *others) in variables.indicators.items():
        if not std_lv:
            _fix(rows, Path(name, "=~", first), _ONE)
        if not others and loadings[first] == 1:
            rows.setdefault(Path(first, "~~", first), Modified(_ZERO))


def _add_variances(rows: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> None:
    for name in variables.latent if options.std_lv else ():
        _fix(rows, Path(name, "~~", name), _ONE)
    covariates, composites = set(variables.covariates), set(variables.composites)
    for name in (*variables.observed, *variables.latent):
        is_free = name in covariates or (options.defaults != "lavaan" and name not in composites)
        rows.setdefault(Path(name, "~~", name), _FREE if is_free else Modified(_ZERO))


def _add_covariances(rows: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> None:
    groups = [variables.exogenous, variables.covariates, variables.outcomes]
    groups = [variables.covariates] if options.defaults == "lavaan" else groups
    if sum(len(group) ** 2 for group in groups) > 2 * LINKS:
        raise LimitError(f"the default covariances come to more than {LINKS:,} parameters")
    apart = set(variables.latent if options.orthogonal else ())
    for a, b in (pair for group in groups for pair in combinations(group, 2)):
        if (b, "~~", a) not in rows and not (a in apart and b in apart):
            rows.setdefault(Path(a, "~~", b), _FREE)


def notes_on(stated: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> list[str]:
    """Where the defaults are unlikely to be what the user means."""
    is_sem = options.defaults in ("sem", "cfa")
    return [*(_other_defaults(stated, variables, options) if is_sem else ()), *_loose_products(stated, variables)]


def _loose_products(stated: dict[Path, Modified], variables: Variables) -> list[str]:
    tied = {name for key in stated if key.op == "~~" and key.lhs != key.rhs for name in (key.lhs, key.rhs)}
    regressed = {key.lhs for key in stated if key.op == "~"}
    return [
        f"the product {name} is uncorrelated with all other predictors, as in lavaan, because {factor} is an outcome; "
        f"if that is not meant, add covariances such as {factor} ~~ {name}"
        for name in variables.observed
        if name not in tied and name not in regressed
        for factor in [x for x in factors_of(name) if x in regressed][:1]
    ]


def _other_defaults(stated: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> list[str]:
    """Where the model looks written for growth() or lavaan().

    Many models for sem() spell out their variances too, and leave markers and covariances to the defaults. So the
    evidence for lavaan() must include a default that is at odds with the text.
    """
    if (curve := _growth_curve(stated, variables)) and not any(Path(x, "~1", "") in stated for x in curve):
        return [
            "the model has fixed slope loadings and no fixed intercepts, as if written for lavaan's growth(); here "
            'every variable has a free mean, so the curve\'s shape is not tested. For growth(), use defaults="growth" '
            "(--defaults growth)"
        ]
    names = [name for name in (*variables.observed, *variables.latent) if name not in variables.covariates]
    if not all(Path(name, "~~", name) in stated for name in names):
        return []
    if not _has_two_scales(stated, variables, options) and not _has_two_means(stated, variables):
        return []
    plain = SyntaxOptions("lavaan", options.std_lv, options.orthogonal, options.fixed_x)
    ours, theirs = completed(stated, variables, options), completed(stated, variables, plain)
    added = [
        str(key) for key, row in ours.items() if key not in theirs or (row.fixed is None) != (theirs[key].fixed is None)
    ]
    return [
        f"every variance is spelled out, as for lavaan's lavaan(), but the defaults of sem() add or fix "
        f'{", ".join(added[:5])}{", ..." if added[5:] else ""}. For lavaan(), use defaults="lavaan" (--defaults lavaan)'
    ]


def _has_two_scales(stated: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> bool:
    """Whether sem() fixes the first loading of a factor whose variance the text has fixed already."""
    return not options.std_lv and any(
        stated[Path(name, "=~", first)].fixed is None
        and isinstance(variance := stated.get(Path(name, "~~", name), _FREE).fixed, Expr)
        and not variance.is_zero
        for name, (first, *_) in variables.indicators.items()
    )


def _has_two_means(stated: dict[Path, Modified], variables: Variables) -> bool:
    """Whether sem() frees all the intercepts of a factor's indicators, although the text frees the factor's mean."""
    return any(
        (mean := stated.get(Path(name, "~1", ""))) is not None
        and not isinstance(mean.fixed, Expr)
        and all(x in variables.observed and Path(x, "~1", "") not in stated for x in own)
        for name, own in variables.indicators.items()
    )


def _growth_curve(stated: dict[Path, Modified], variables: Variables) -> list[str]:
    """The indicators of a level, whose loadings are all 1, if a slope has fixed loadings of several sizes on them."""
    fixed = {
        name: {x: row.key for x in own if isinstance(row := stated[Path(name, "=~", x)].fixed, Expr)}
        for name, own in variables.indicators.items()
    }
    for level, own in variables.indicators.items():
        if len(own) > 2 and list(fixed[level].values()) == [_ONE.key] * len(own):
            for slope, others in variables.indicators.items():
                if set(others) <= set(own) and len(set(fixed[slope].values())) > 1:
                    return own
    return []
