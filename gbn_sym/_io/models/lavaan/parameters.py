"""The value of each row: labels tie rows, `==` removes a parameter, and an inequality bounds one."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.expressions.covariance import Covariance
from gbn_sym._core.expressions.expr import Expr, substitute
from gbn_sym._core.expressions.param import Param, params_of
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.expressions.probe import probe
from gbn_sym._core.expressions.solving import folded, slope_in, solved_for
from gbn_sym._core.model.annotations import UNBOUNDED
from gbn_sym._core.model.paths import Path

from .modifiers import NAME, Modified, float_of
from .statements import Equation

K = TypeVar("K")
Table = dict[Path, Modified]
Bounds = dict[str, tuple[float, float]]


@dataclass
class RowValues:
    """Of all the groups. An unlabelled parameter has its path's name in each, and so can have bounds in each."""

    rows: list[dict[Path, Expr]]
    bounds: list[Bounds]
    labels: set[str] = field(default_factory=set)
    derived: dict[str, Expr] = field(default_factory=dict)


def values_of(tables: Sequence[Table], lines: Mapping[Path, int], equations: Sequence[Equation]) -> RowValues:
    values = RowValues([{} for _ in tables], [{} for _ in tables])
    named = _labelled(tables, lines, values)
    for table, rows, bounds in zip(tables, values.rows, values.bounds):
        for key, row in table.items():
            if key[1:] != ("=~", ""):
                name = row.label or str(key)
                rows[key] = named[name] if name in values.labels else _value(name, [(key, row)], lines)
                if row.lower or row.upper:
                    low, high = (float_of(x) if x else end for x, end in zip((row.lower, row.upper), UNBOUNDED))
                    with at(f"line {lines[key]}"):
                        for each in values.bounds if name in values.labels else [bounds]:
                            _narrow(each, rows[key], low, high)
    if equations:
        unlabelled = {str(key): x for key, x in values.rows[0].items() if len(tables) == 1 and not tables[0][key].label}
        _apply(equations, unlabelled | named, values)
    return values


def _labelled(tables: Sequence[Table], lines: Mapping[Path, int], values: RowValues) -> dict[str, Expr]:
    """Rows with one label are one parameter. A label that is a path's name, from equal(), joins that path too."""
    tied: dict[str, list[tuple[Path, Modified]]] = defaultdict(list)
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
    return {name: _value(name, rows, lines) for name, rows in tied.items()}


def _value(name: str, rows: list[tuple[Path, Modified]], lines: Mapping[Path, int]) -> Expr:
    """They are fixed if any of them is."""
    fixed = {row.fixed.key: row.fixed for _, row in rows if isinstance(row.fixed, Expr)}
    start = next((row.start for _, row in rows if row.start), None)
    kind = Covariance if any(key.op == "~~" and key.lhs == key.rhs for key, _ in rows) else Param
    if len(fixed) < 2 and not start:
        return fixed.popitem()[1] if fixed else kind(name)
    with at(f"line {max(lines.get(key, 0) for key, _ in rows)}"):
        if len(fixed) > 1:
            raise ModelError(f"the label {name!r} is on parameters that are fixed at different values")
        return fixed.popitem()[1] if fixed else kind(name, value=start and (float_of(start) if start.args else start))


def _narrow(bounds: Bounds, value: Expr, low: float, high: float) -> None:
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


def _apply(equations: Sequence[Equation], named: dict[str, Expr], values: RowValues) -> None:
    for line, name, _, formula in _in_order([each for each in equations if each.op == ":="], named):
        with at(f"line {line}"):
            named[name] = values.derived[name] = parse_formula(formula, named)
    constraints = sorted((each for each in equations if each.op != ":="), key=lambda each: each.op != "==")
    bounded = {each for equation in constraints if equation.op != "==" for each in _names_in(equation)}
    for line, left, op, right in constraints:
        with at(f"line {line}"):
            if plabel := re.search(r"\.p[0-9]+\.", f"{left} {right}"):
                raise ModelError(f"not supported: lavaan's own label {plabel[0]}; give the parameter a label")
            sides = [parse_formula(side, named) for side in (left, right)]
            gap = folded(sides[0] - sides[1])
            values.labels.update(param.name for param in gap.params)
            if op == "==":
                _eliminate(gap, bounded.union(*values.bounds), named, values)
            else:
                _bound(gap if op == ">" else folded(-gap), values)


def _names_in(equation: Equation) -> list[str]:
    return NAME.findall(equation.right if equation.op == ":=" else f"{equation.left} {equation.right}")


def _in_order(definitions: list[Equation], named: Mapping[str, Expr]) -> list[Equation]:
    """As they were written, but each after those that it uses."""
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


def _eliminate(gap: Expr, bounded: set[str], named: dict[str, Expr], values: RowValues) -> None:
    """Solve for a parameter with a constant slope if there is one, and by choice for no variance."""
    slopes = {param: slope_in(gap, param) for param in params_of(gap)}
    linear = {param: slope for param, slope in slopes.items() if slope is not None and probe(slope).any()}
    if not linear:
        if None in slopes.values():
            raise ModelError(
                "not supported: this constraint is linear in none of its parameters, so it cannot be solved"
            )
        if abs(probe(gap)).item() > 1e-12:
            raise ModelError("this constraint contradicts the fixed values or the earlier constraints")
        return
    param = min(linear, key=lambda p: (p.name in bounded, bool(linear[p].params), p.kind != "free"))
    solution = solved_for(gap, param, linear[param])
    for bounds in values.bounds:
        if (own := bounds.pop(param.name, None)) is not None:
            if solution.params and not isinstance(solution, Param):
                raise ModelError(f"not supported: this constraint removes {param.name}, which has bounds")
            _narrow(bounds, solution, *own)
    for rows in values.rows:
        _replace_in(rows, param, solution)
    for table in (named, values.derived):
        _replace_in(table, param, solution)
    values.derived[param.name] = solution


def _replace_in(table: dict[K, Expr], param: Param, solution: Expr) -> None:
    held = {key: x for key, x in table.items() if param in x.params}
    new = substitute(list(held.values()), {param.key: solution})
    table.update({key: folded(new[x.key]) for key, x in held.items()})


def _bound(positive: Expr, values: RowValues) -> None:
    """`positive` may not be negative."""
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
        _narrow(bounds, params[0], *((end, math.inf) if float_of(slope) > 0 else (-math.inf, end)))
