"""Build networks from a parameter table: one for all groups, or one for each group if the model has c(...).

First each row gets an expression as its value. Rows with the same label share one parameter, an equality constraint is
solved for one parameter, and an inequality becomes a bound. For example, `a + b == 1` puts 1 - b wherever a stood, and
keeps a as a derived quantity. The rows then become the edges, noises and offsets of the network, whose notes say where
lavaan's defaults are probably not what the user means.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from gbn_sym._core.data.columns import factors_of
from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.expressions.expr import Expr, substitute
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.expressions.param import Covariance, Param, params_of
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.expressions.solving import fold_constants, slope_in, solved_for
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.structure import UNBOUNDED, Annotations, Path

from .parameter_table import (
    FREE,
    NAME,
    ONE,
    Equation,
    RowSpec,
    SyntaxOptions,
    Variables,
    classify_variables,
    float_of,
    read_syntax,
    with_defaults,
)

G = TypeVar("G", bound=Graph)

# A constraint between constants holds if its sides differ by no more than rounding error.
_ZERO_TOLERANCE = 1e-12


def parse(cls: type[G], text: str, options: SyntaxOptions) -> list[G]:
    """Read lavaan syntax as networks of the class `cls`."""
    syntax = read_syntax(text)
    sizes = {size: row.line for row in syntax.rows.values() for size in row.groups}
    if len(sizes) > 1:
        raise ModelError("c(...) has " + ", but ".join(f"{size} items in line {line}" for size, line in sizes.items()))
    stated = [{key: row.for_group(group) for key, row in syntax.rows.items()} for group in range(max(sizes, default=1))]
    variables = classify_variables(stated[0])
    lines = {key: row.line for key, row in syntax.rows.items()}
    _refuse_latent_products(lines, variables)
    lines |= {Path(b, op, a): line for (a, op, b), line in lines.items() if op == "~~"}
    values = _row_values([with_defaults(rows, variables, options) for rows in stated], lines, syntax.equations)
    nets = [_build_network(cls, rows, lines, variables, options.fixed_x) for rows in values.rows]
    annotations = _annotations(stated[0], variables, options)
    known = {name for net in nets for name in net._params}
    for name, expr in values.derived.items():
        if absent := [param.name for param in expr.params if param.name not in known]:
            raise ModelError(f"{name!r} is defined by {absent[0]!r}, which is no free parameter of the model")
    for net, bounds in zip(nets, values.bounds):
        net._derived = dict(values.derived)
        net._annotations = replace(annotations, labels=frozenset(values.labels), bounds=bounds)
    return nets


def _refuse_latent_products(lines: Mapping[Path, int], variables: Variables) -> None:
    """Refuse a product such as f:x of a latent variable. Products are computed from the data's columns."""
    latent = set(variables.latent)
    for path, line in lines.items():
        for name in filter(factors_of, (path.lhs, path.rhs)):
            if hidden := [x for x in (*factors_of(name), name) if x in latent]:
                raise ModelError(
                    f"line {line}: not supported: the product {name}, since {hidden[0]!r} is latent; "
                    "only observed variables can be multiplied"
                )


def _annotations(stated: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> Annotations:
    """Record what the text says besides its equations, for later output and for fits of several groups."""
    edges = {(lhs, rhs) if op == "=~" else (rhs, lhs): op for lhs, op, rhs in stated if op in ("=~", "<~") and rhs}
    held = set(variables.observed).difference(variables.covariates) if options.defaults == "lavaan" else ()
    units = [name for name in variables.latent if options.std_lv and Path(name, "~~", name) not in stated]
    return Annotations(
        operators=edges,
        covariates=frozenset(variables.covariates),
        held=frozenset(held),
        unit_variances=frozenset(units),
        notes=tuple(_notes_on_defaults(stated, variables, options)),
    )


def _build_network(
    cls: type[G], rows: dict[Path, Expr], lines: Mapping[Path, int], variables: Variables, fixed_x: bool
) -> G:
    """Build the network of one group. With `fixed_x`, the covariates become inputs."""
    inputs, hidden = set(variables.covariates if fixed_x else ()), set(variables.latent)
    parents, own_lines = _parents(rows, lines)
    net = cls()
    for name in (*variables.observed, *variables.latent):
        if name in inputs:
            net.add_input(name)
            continue
        try:
            noise, offset = rows[Path(name, "~~", name)], rows.get(Path(name, "~1", ""))
            net.add_node(name, 1, parents[name], noise, name in hidden, offset)
        except ModelError as error:
            place = ", ".join(map(str, sorted({*own_lines[name], lines.get(Path(name, "~~", name), 0)} - {0})[:5]))
            hint = "; feedback loops are not supported" if _is_ancestor(name, name, parents) else ""
            raise ModelError(f"line {place}: {error}{hint}") from None
    for key, value in rows.items():
        if key.op == "~~" and key.lhs != key.rhs and not value.is_zero and key.lhs not in inputs:
            with at(f"line {lines[key]}" if key in lines else "a default covariance"):
                net.correlate(key.lhs, key.rhs, value)
    return net


def _parents(
    rows: dict[Path, Expr], lines: Mapping[Path, int]
) -> tuple[dict[str, dict[str, Expr]], dict[str, set[int]]]:
    """Return the edges into each child, and the lines that state them.

    A path that is fixed at zero is left out if it would close a loop.
    """
    parents: dict[str, dict[str, Expr]] = defaultdict(dict)
    own_lines: dict[str, set[int]] = defaultdict(set)
    for key, value in rows.items():
        if key.op in ("=~", "~", "<~"):
            child, parent = (key.rhs, key.lhs) if key.op == "=~" else (key.lhs, key.rhs)
            own_lines[child].add(lines[key])
            if parent in parents[child]:
                raise ModelError(f"line {lines[key]}: the edge {parent} -> {child} is given twice, by two operators")
            parents[child][parent] = value
    sources = {parent for edges in parents.values() for parent in edges}
    for child, edges in parents.items():
        for parent in [parent for parent, value in edges.items() if value.is_zero and child in sources]:
            if _is_ancestor(child, parent, parents):
                del edges[parent]
    return parents, own_lines


def _is_ancestor(name: str, of: str, parents: Mapping[str, Mapping[str, Expr]]) -> bool:
    found: set[str] = set()
    frontier = {of}
    while frontier:
        frontier = {parent for child in frontier for parent in parents.get(child, ())} - found
        found |= frontier
    return name in found


K = TypeVar("K")
Table = dict[Path, RowSpec]
Bounds = dict[str, tuple[float, float]]


@dataclass
class RowValues:
    """The value of each row and the bounds on each parameter, with one dictionary of each for every group.

    An unlabelled parameter has its path's name in every group, and so can have different bounds in each.
    """

    rows: list[dict[Path, Expr]]
    bounds: list[Bounds]
    labels: set[str] = field(default_factory=set)
    derived: dict[str, Expr] = field(default_factory=dict)


def _row_values(tables: Sequence[Table], lines: Mapping[Path, int], equations: Sequence[Equation]) -> RowValues:
    """Give a value to each row of each group's table, and apply the definitions and constraints."""
    values = RowValues([{} for _ in tables], [{} for _ in tables])
    named = _labelled_values(tables, lines, values)
    for table, rows, bounds in zip(tables, values.rows, values.bounds):
        for key, row in table.items():
            if key.op == "=~" and not key.rhs:  # this only declares a factor with no indicators
                continue
            name = row.label or str(key)
            is_shared = name in values.labels
            if is_shared:
                rows[key] = named[name]
            elif row == FREE:
                rows[key] = Covariance(name) if _is_variance(key) else Param(name)
            else:
                rows[key] = _shared_value(name, [(key, row)], lines)
            if row.lower or row.upper:
                low, high = (float_of(x) if x else end for x, end in zip((row.lower, row.upper), UNBOUNDED))
                affected = values.bounds if is_shared else [bounds]
                with at(f"line {lines[key]}"):
                    for group_bounds in affected:
                        _tighten_bounds(group_bounds, rows[key], low, high)
    if equations:
        unlabelled = {str(key): x for key, x in values.rows[0].items() if len(tables) == 1 and not tables[0][key].label}
        _apply_equations(equations, unlabelled | named, values)
    return values


def _labelled_values(tables: Sequence[Table], lines: Mapping[Path, int], values: RowValues) -> dict[str, Expr]:
    """Return the one value that the rows of each label share.

    A label from equal("y~x") is the name of a path, and that path shares the value too.
    """
    tied: dict[str, list[tuple[Path, RowSpec]]] = defaultdict(list)
    for table in tables:
        for key, row in table.items():
            if row.label:
                tied[row.label].append((key, row))
    for name in [name for name in tied if "~" in name]:
        own = [(key, row) for table in tables for key, row in table.items() if str(key) == name and not row.label]
        if not own and all(str(key) != name for key, _ in tied[name]):
            line = max(lines[key] for key, _ in tied[name])
            raise ModelError(f"line {line}: equal() names {name!r}, which is not an unlabelled parameter of the model")
        tied[name] += own
    values.labels.update(tied)
    return {name: _shared_value(name, rows, lines) for name, rows in tied.items()}


def _is_variance(path: Path) -> bool:
    return path.op == "~~" and path.lhs == path.rhs


def _shared_value(name: str, rows: list[tuple[Path, RowSpec]], lines: Mapping[Path, int]) -> Expr:
    """Return the value of rows that are tied together: a constant if any is fixed, or else a parameter `name`."""
    fixed = {row.fixed.key: row.fixed for _, row in rows if isinstance(row.fixed, Expr)}
    start = next((row.start for _, row in rows if row.start), None)
    kind = Covariance if any(_is_variance(key) for key, _ in rows) else Param
    if len(fixed) < 2 and not start:
        return fixed.popitem()[1] if fixed else kind(name)
    with at(f"line {max(lines.get(key, 0) for key, _ in rows)}"):
        if len(fixed) > 1:
            raise ModelError(f"the label {name!r} is on parameters that are fixed at different values")
        if fixed:
            return fixed.popitem()[1]
        return kind(name, value=float_of(start) if start and start.args else start)


def _tighten_bounds(bounds: Bounds, value: Expr, low: float, high: float) -> None:
    """Intersect the bounds of a parameter with [low, high]. A fixed value is only checked against them."""
    if not isinstance(value, Param):
        if not low <= float_of(value) <= high:
            raise ModelError(f"the fixed value {float_of(value):g} lies outside its bounds")
        return
    if value.kind != "free" and -math.inf < low < 0:
        raise ModelError(f"{value.name} is a variance, which cannot be negative here, so its lower bound cannot be")
    before = bounds.get(value.name, UNBOUNDED)
    low, high = max(low, before[0]), min(high, before[1])
    if max(low, -math.inf if value.kind == "free" else 0) >= high:
        raise ModelError(f"the bounds on {value.name} leave it no room; to fix it, write the value before a *")
    bounds[value.name] = low, high


def _apply_equations(equations: Sequence[Equation], named: dict[str, Expr], values: RowValues) -> None:
    """Apply the definitions, then the equalities, then the inequalities. `named` has the names that they may use."""
    for line, name, _, formula in _in_dependency_order([each for each in equations if each.op == ":="], named):
        with at(f"line {line}"):
            named[name] = values.derived[name] = parse_formula(formula, named)
    constraints = sorted((each for each in equations if each.op != ":="), key=lambda each: each.op != "==")
    bounded = {each for equation in constraints if equation.op != "==" for each in _names_in(equation)}
    for line, left, op, right in constraints:
        with at(f"line {line}"):
            if plabel := re.search(r"\.p[0-9]+\.", f"{left} {right}"):
                raise ModelError(f"not supported: lavaan's own label {plabel[0]}; give the parameter a label")
            sides = [parse_formula(side, named) for side in (left, right)]
            difference = fold_constants(sides[0] - sides[1])
            values.labels.update(param.name for param in difference.params)
            if op == "==":
                _eliminate(difference, bounded.union(*values.bounds), named, values)
            else:
                _add_bound(difference if op == ">" else fold_constants(-difference), values)


def _names_in(equation: Equation) -> list[str]:
    return NAME.findall(equation.right if equation.op == ":=" else f"{equation.left} {equation.right}")


def _in_dependency_order(definitions: list[Equation], named: Mapping[str, Expr]) -> list[Equation]:
    """Order the definitions so that each comes after those that it uses. The written order is kept if it will do."""
    by_name: dict[str, Equation] = {}
    for each in definitions:
        if each.left in named or by_name.setdefault(each.left, each) is not each:
            raise ModelError(f"line {each.line}: {each.left!r} is defined twice")
    uses = {name: [x for x in _names_in(each) if x in by_name] for name, each in by_name.items()}
    place = {name: k for k, name in enumerate(by_name)}
    if all(place[x] < place[name] for name in uses for x in uses[name]):
        return definitions
    try:
        return [by_name[name] for name in TopologicalSorter(uses).static_order()]
    except CycleError as error:
        name = error.args[1][0]
        raise ModelError(f"line {by_name[name].line}: {name!r} is defined in terms of itself") from None


def _eliminate(difference: Expr, bounded: set[str], named: dict[str, Expr], values: RowValues) -> None:
    """Solve `difference` = 0 for a parameter in which it is linear, and substitute the solution everywhere."""
    slopes = {param: slope_in(difference, param) for param in params_of(difference)}
    linear = {param: slope for param, slope in slopes.items() if slope is not None and probe(slope).any()}
    if not linear:
        if None in slopes.values():
            raise ModelError(
                "not supported: this constraint is linear in none of its parameters, so it cannot be solved"
            )
        if abs(probe(difference)).item() > _ZERO_TOLERANCE:
            raise ModelError("this constraint contradicts the fixed values or the earlier constraints")
        return
    # Prefer a parameter without bounds, which would be lost; then one with a constant slope, which avoids dividing by a
    # parameter; then one that is not a variance, which would no longer be kept positive.
    param = min(linear, key=lambda p: (p.name in bounded, bool(linear[p].params), p.kind != "free"))
    solution = solved_for(difference, param, linear[param])
    for bounds in values.bounds:
        if (own := bounds.pop(param.name, None)) is not None:
            if solution.params and not isinstance(solution, Param):
                raise ModelError(f"not supported: this constraint removes {param.name}, which has bounds")
            _tighten_bounds(bounds, solution, *own)
    for rows in values.rows:
        _substitute_in(rows, param, solution)
    for table in (named, values.derived):
        _substitute_in(table, param, solution)
    values.derived[param.name] = solution


def _substitute_in(table: dict[K, Expr], param: Param, solution: Expr) -> None:
    held = {key: x for key, x in table.items() if param in x.params}
    new = substitute(list(held.values()), {param.key: solution})
    table.update({key: fold_constants(new[x.key]) for key, x in held.items()})


def _add_bound(positive: Expr, values: RowValues) -> None:
    """Turn the constraint `positive` >= 0 into a bound. It must be linear in a single parameter."""
    params = params_of(positive)
    if not params:
        if float_of(positive) < 0:
            raise ModelError("this inequality contradicts the fixed values or the constraints")
        return
    slope = slope_in(positive, params[0])
    if len(params) > 1 or slope is None or not float_of(slope):
        raise ModelError("not supported: inequality constraints, other than a bound on a single parameter")
    end = float_of(solved_for(positive, params[0], slope))
    for bounds in values.bounds:
        _tighten_bounds(bounds, params[0], *((end, math.inf) if float_of(slope) > 0 else (-math.inf, end)))


def _notes_on_defaults(stated: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> list[str]:
    """Return a note for each place where the defaults are unlikely to be what the user means."""
    notes = _notes_on_other_function(stated, variables, options) if options.defaults in ("sem", "cfa") else []
    return notes + _notes_on_products(stated, variables)


def _notes_on_products(stated: dict[Path, RowSpec], variables: Variables) -> list[str]:
    """Note each product such as x:m that the defaults leave uncorrelated with the other predictors."""
    correlated = {name for key in stated if key.op == "~~" and key.lhs != key.rhs for name in (key.lhs, key.rhs)}
    regressed = {key.lhs for key in stated if key.op == "~"}
    notes = []
    for name in variables.observed:
        if name in correlated or name in regressed:
            continue
        if outcomes := [factor for factor in factors_of(name) if factor in regressed]:
            notes.append(
                f"the product {name} is uncorrelated with all other predictors, as in lavaan, because {outcomes[0]} "
                f"is an outcome; if that is not meant, add covariances such as {outcomes[0]} ~~ {name}"
            )
    return notes


def _notes_on_other_function(stated: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> list[str]:
    """Note if a model that is read as for sem() looks written for growth() or lavaan().

    A model for lavaan() states every variance. Many models for sem() do so too, and leave first loadings and
    covariances to the defaults. The evidence for lavaan() must therefore include a default that is at odds with the
    text.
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
    ours, theirs = with_defaults(stated, variables, options), with_defaults(stated, variables, plain)
    added = [
        str(key) for key, row in ours.items() if key not in theirs or (row.fixed is None) != (theirs[key].fixed is None)
    ]
    return [
        f"every variance is spelled out, as for lavaan's lavaan(), but the defaults of sem() add or fix "
        f'{", ".join(added[:5])}{", ..." if added[5:] else ""}. For lavaan(), use defaults="lavaan" (--defaults lavaan)'
    ]


def _has_two_scales(stated: dict[Path, RowSpec], variables: Variables, options: SyntaxOptions) -> bool:
    """Return whether sem() fixes the first loading of a factor whose variance the text has fixed already."""
    return not options.std_lv and any(
        stated[Path(name, "=~", first)].fixed is None
        and isinstance(variance := stated.get(Path(name, "~~", name), FREE).fixed, Expr)
        and not variance.is_zero
        for name, (first, *_) in variables.indicators.items()
    )


def _has_two_means(stated: dict[Path, RowSpec], variables: Variables) -> bool:
    """Return whether sem() frees all the intercepts of a factor's indicators, although the text frees its mean."""
    return any(
        (mean := stated.get(Path(name, "~1", ""))) is not None
        and not isinstance(mean.fixed, Expr)
        and all(x in variables.observed and Path(x, "~1", "") not in stated for x in own)
        for name, own in variables.indicators.items()
    )


def _growth_curve(stated: dict[Path, RowSpec], variables: Variables) -> list[str]:
    """Return the indicators of a latent growth curve, or an empty list if the model has none.

    A growth curve has a level, with at least three loadings that are all fixed at 1, and a slope, whose loadings on the
    same indicators are fixed at different values.
    """
    fixed = {
        name: {x: row.key for x in own if isinstance(row := stated[Path(name, "=~", x)].fixed, Expr)}
        for name, own in variables.indicators.items()
    }
    for level, own in variables.indicators.items():
        if len(own) > 2 and list(fixed[level].values()) == [ONE.key] * len(own):
            for slope, others in variables.indicators.items():
                if set(others) <= set(own) and len(set(fixed[slope].values())) > 1:
                    return own
    return []
