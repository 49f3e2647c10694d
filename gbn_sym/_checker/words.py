"""A checked claim in plain words."""

from __future__ import annotations

from typing import Any

_SCOPES = {
    "all dimensions": "for all parameter values and all dimensions",
    "all parameters": "for all parameter values",
    "almost all parameters": "for almost all parameter values",
}


class Claim(dict[str, Any]):
    """The `claim` of a certificate, which prints as a sentence."""

    def __str__(self) -> str:
        if self["kind"] in ("independence", "rank"):
            a, b, given = _nodes(self["a"]), _nodes(self["b"]), self["given"] and f" given {_nodes(self['given'])}"
            if self["kind"] == "rank":
                return f"the covariance of {a} with {b}{given or ''} has rank {self['rank']}, {_SCOPES[self['scope']]}"
            relation = "is independent of" if self["verdict"] == "independent" else "depends on"
            return f"{a} {relation} {b}{given or ''}, {_SCOPES[self['scope']]}"
        (low, high), moments = self["rank"], "means and covariances" if self["means"] else "covariances"
        patterns = [_nodes(pattern) for experiment in self["observed"] for pattern in experiment]
        source = f"from the {moments} of {_list(patterns, ' and of ', 4)}"
        source += f" in {len(self['observed'])} experiments" * (len(self["observed"]) > 1)
        size = self["coordinates"] if "at" in self else len(self["parameters"])
        rank = f"rank {low} of {size}" if low == high else f"rank between {low} and {high} of {size}"
        if "at" in self:
            ending = ", so the parameters are locally identifiable there" * (low == size)
            return f"at the given point, the Jacobian {source} has {rank}{ending}"
        verdict = "of unknown identifiability" if self["verdict"] == "unknown" else self["verdict"]
        return f"{_subject(self['target'])} {verdict} {source}, for almost all parameter values ({rank})"


def _list(items: list[str], separator: str, most: int) -> str:
    return separator.join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _nodes(items: list[Any]) -> str:
    names = [item if isinstance(item, str) else f"{item[0]}[{item[1]}]" for item in items]
    return names[0] if len(names) == 1 else f"({_list(names, ', ', 12)})"


def _polynomial(terms: list[list[str]]) -> str:
    text = _list(["*".join(term[term[0] == "1" and len(term) > 1 :]) for term in terms], " + ", 12) or "0"
    return f"({text})" if len(terms) > 1 else text


def _subject(target: Any) -> str:
    if target is None:
        return "the parameters are"
    if "cause" in target:
        kind = "direct" if target["direct"] else "total"
        return f"the {kind} effect of {_nodes(target['cause'])} on {_nodes(target['outcome'])} is"
    top, bottom = _polynomial(target["numerator"]), _polynomial(target["denominator"])
    return f"{top} is" if bottom == "1" else f"{top}/({bottom}) is"
