"""Multiple-group models: one network for each group, by the rules of lavaan (Rosseel 2012; see paths.py).

Networks share the parameters that have the same name. So a parameter that is equal across groups keeps its name, and
any other is copied for each group, as `y~x@boys` and `y~x@girls`.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..errors import ModelError, suggest
from ..expressions.expr import Constant, Expr, substitute
from ..expressions.param import Covariance, Param
from .paths import KINDS, kind_of, paths
from .structure import Path, Structure, covariates


def split(
    templates: Sequence[Structure], names: Sequence[str], equal: Collection[str], partial: Collection[str], means: bool
) -> list[Structure]:
    """Make a network for each named group, from one template for all groups or one template for each.

    `equal` lists the classes or parameters that are equal across groups, and `partial` the exceptions. With `means`, a
    model without offsets gets free intercepts.
    """
    if len(templates) not in (1, len(names)):
        raise ModelError(
            f"the model has c(...) for {len(templates)} groups, but there are {len(names)}: {', '.join(names)}"
        )
    templates = [_with_intercepts(each) if means else each for each in templates] * (len(names) // len(templates))
    shared, fixed = _equality_constraints(templates, equal, {"".join(name.split()) for name in partial})
    found = []
    for k, (template, name) in enumerate(zip(templates, names)):
        if k > 0:
            template = _with_free_latent_moments(template, equal)
        found.append(_with_group_parameters(template, name, shared, fixed))
    return found


def _with_intercepts(structure: Structure) -> Structure:
    if structure.has_offsets:
        return structure
    held = structure.annotations.held
    return structure.with_intercepts(n for n, node in structure.nodes.items() if not node.hidden and n not in held)


def _equality_constraints(
    templates: Sequence[Structure], equal: Collection[str], partial: Collection[str]
) -> tuple[set[str], dict[bytes, Expr]]:
    """Return the names of the parameters that the groups share, and constants to replace others, by key.

    A parameter becomes a constant if it must equal a path that another group fixes.
    """
    first, values = templates[0], dict[Path, list[Expr]]()
    for template in templates:
        for path, value in paths(template):
            values.setdefault(path, []).append(value)
    params = {name for template in templates for name in template.params}
    spellings = {
        path: {str(path), str(Path(path.rhs, "~~", path.lhs)) if path.op == "~~" else ""} - {""} for path in values
    }
    _check_constraints(equal, partial, params, set().union(*spellings.values()), first.has_offsets)
    labels, exogenous = first.annotations.labels, covariates(first)
    shared, fixed = {*labels, *(params & set(equal))}, dict[bytes, Expr]()
    for path, each in values.items():
        kind, excepted = kind_of(path, first, exogenous), not spellings[path].isdisjoint(partial)
        if excepted and kind not in equal:
            warnings.warn(f"partial has {path}, which equal does not tie, so it has no effect", stacklevel=4)
        if kind in equal and not excepted:
            free = [param for value in each for param in value.params if param.name not in {*labels, *partial}]
            shared.update(param.name for param in free)
            constants = {value.key: value for value in each if not value.params}
            if len(constants) == 1:
                fixed |= dict.fromkeys((param.key for param in free), *constants.values())
    return shared, fixed


def _check_constraints(
    equal: Collection[str], partial: Collection[str], params: set[str], path_names: set[str], has_offsets: bool
) -> None:
    """Refuse entries of `equal` and `partial` that name nothing in the model."""
    for item in equal:
        if item not in KINDS and item not in params:
            hint = suggest(item, [*KINDS, *params]) or f"; the classes are {', '.join(KINDS)}"
            raise ModelError(f"equal has {item!r}, which is no class of parameters and no parameter{hint}")
    known = params | path_names
    if unknown := sorted(set(partial) - known):
        raise ModelError(f"partial has {unknown[0]!r}, which is not in the model{suggest(unknown[0], known)}")
    if partial and not equal:
        raise ModelError("partial lists the exceptions to equal, which is empty")
    if (about_means := [item for item in equal if item in ("intercepts", "means")]) and not has_offsets:
        raise ModelError(f"equal has {about_means[0]!r}, but the model has no intercepts")


def _with_free_latent_moments(structure: Structure, equal: Collection[str]) -> Structure:
    """Free the latent means and variances of a group after the first, where equality constraints identify them.

    Equal intercepts identify the means, and equal loadings the variances.
    """
    annotations, nodes = structure.annotations, dict(structure.nodes)
    for name, node in structure.nodes.items():
        is_measured = node.hidden and node.offset is None
        if is_measured and structure.has_offsets and "intercepts" in equal and "means" not in equal:
            nodes[name] = structure.with_intercepts([name]).nodes[name]
        if name in annotations.unit_variances and "loadings" in equal and "lv.variances" not in equal:
            nodes[name] = nodes[name]._replace(noise=Covariance(f"{name}~~{name}"))
    return replace(structure, nodes=nodes)


def _with_group_parameters(
    structure: Structure, group: str, shared: Collection[str], fixed: dict[bytes, Expr]
) -> Structure:
    """Give a group its own copy, named `parameter@group`, of each parameter that is neither shared nor fixed."""
    own = {name: f"{name}@{group}" for name in structure.params if name not in shared}
    replacements = {structure.params[name].key: _copy(structure.params[name], new) for name, new in own.items()} | fixed
    new = substitute([*structure.expressions.values(), *structure.derived.values()], replacements)
    derived = {
        f"{name}@{group}" if any(param.name in own for param in x.params) else name: new[x.key]
        for name, x in structure.derived.items()
    }
    bounds = {own.get(name, name): bound for name, bound in structure.annotations.bounds.items()}
    annotations = replace(structure.annotations, bounds=bounds, group=group)
    return replace(structure.with_expressions(new), derived=derived, annotations=annotations)


def _copy(param: Param, name: str) -> Expr:
    value: Constant | None = param.carried
    if param.kind == "free":
        return Param(name, param.shape, value=value, complex=param.complex)
    return Covariance(name, *param.shape[:1], diagonal=param.kind == "diagonal", value=value, complex=param.complex)
