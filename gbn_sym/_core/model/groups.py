"""One network for each group, by lavaan's rules. Groups share the parameters that keep their names."""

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
    """`templates` has one network for all groups, or one for each. With `means`, intercepts are the default."""
    if len(templates) not in (1, len(names)):
        raise ModelError(
            f"the model has c(...) for {len(templates)} groups, but there are {len(names)}: {', '.join(names)}"
        )
    templates = [_with_intercepts(each) if means else each for each in templates] * (len(names) // len(templates))
    shared, fixed = _shared(templates, equal, {"".join(name.split()) for name in partial})
    found = []
    for k, (template, name) in enumerate(zip(templates, names)):
        found.append(_renamed(_with_latent_scale(template, equal) if k else template, name, shared, fixed))
    return found


def _with_intercepts(structure: Structure) -> Structure:
    if structure.has_offsets:
        return structure
    held = structure.annotations.held
    return structure.with_intercepts(n for n, node in structure.nodes.items() if not node.hidden and n not in held)


def _shared(
    templates: Sequence[Structure], equal: Collection[str], partial: Collection[str]
) -> tuple[set[str], dict[bytes, Expr]]:
    """The parameters that the groups share; and those that are fixed, since they are equal to what one group fixes."""
    first, values = templates[0], dict[Path, list[Expr]]()
    for template in templates:
        for path, value in paths(template):
            values.setdefault(path, []).append(value)
    params = {name for template in templates for name in template.params}
    spellings = {
        path: {str(path), str(Path(path.rhs, "~~", path.lhs)) if path.op == "~~" else ""} - {""} for path in values
    }
    for item in equal:
        if item not in KINDS and item not in params:
            hint = suggest(item, [*KINDS, *params]) or f"; the classes are {', '.join(KINDS)}"
            raise ModelError(f"equal has {item!r}, which is no class of parameters and no parameter{hint}")
    known = params.union(*spellings.values())
    if unknown := sorted(set(partial) - known):
        raise ModelError(f"partial has {unknown[0]!r}, which is not in the model{suggest(unknown[0], known)}")
    if partial and not equal:
        raise ModelError("partial lists the exceptions to equal, which is empty")
    if (about_means := [item for item in equal if item in ("intercepts", "means")]) and not first.has_offsets:
        raise ModelError(f"equal has {about_means[0]!r}, but the model has no intercepts")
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


def _with_latent_scale(structure: Structure, equal: Collection[str]) -> Structure:
    """After the first group, equal intercepts set the latent means, and equal loadings the latent variances."""
    annotations, nodes = structure.annotations, dict(structure.nodes)
    for name, node in structure.nodes.items():
        is_measured = node.hidden and node.offset is None
        if is_measured and structure.has_offsets and "intercepts" in equal and "means" not in equal:
            nodes[name] = structure.with_intercepts([name]).nodes[name]
        if name in annotations.unit_variances and "loadings" in equal and "lv.variances" not in equal:
            nodes[name] = nodes[name]._replace(noise=Covariance(f"{name}~~{name}"))
    return replace(structure, nodes=nodes)


def _renamed(structure: Structure, group: str, shared: Collection[str], fixed: dict[bytes, Expr]) -> Structure:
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
