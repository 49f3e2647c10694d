"""A checked claim in plain words. Nothing is cut short that could change its meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .strict import Json

_SCOPES = {
    "all dimensions": "for all parameter values and all dimensions",
    "all parameters": "for all parameter values",
    "almost all parameters": "for almost all parameter values",
}
# The most nodes that are listed by name, where the claim observes just what its model declares.
_MAX_NAMED_NODES = 12


class Context(NamedTuple):
    """What the wording of a claim needs to know from its model."""

    labels: Sequence[str] = ()  # the coordinates in question
    left_out: Sequence[str] = ()  # the parameters that only the means would show
    declared: Sequence[set[str]] = ()  # for each experiment, the nodes that are not hidden
    revealed: Sequence[str] = ()  # the hidden nodes that the claim observes
    inputs: Sequence[str] = ()


class Claim(dict[str, Json]):
    """What a certificate proves, as `gs.check` returns it: a dict of the claim's fields that prints as a sentence.

    >>> import gbn_sym as gs
    >>> claim = gs.check(gs.prove_independence(gs.parse_model("dag { a -> c <- b }"), "a", "b", given="c"))
    >>> claim["verdict"], str(claim)
    ('dependent', 'a depends on b given c, for almost all parameter values')
    """

    def __init__(self, fields: Mapping[str, Json], context: Context | None = None) -> None:
        super().__init__(fields)
        self._context = context or Context()

    @property
    def labels(self) -> Sequence[str]:
        """The real coordinates that a claim of identifiability is about."""
        return self._context.labels

    def __str__(self) -> str:
        revealed, inputs = self._context.revealed, self._context.inputs
        if self["kind"] in ("independence", "rank"):
            text = self._independence()
        else:
            text = self._identifiability() + (f", if the hidden {_nodes(revealed)} is observed" if revealed else "")
        if len(inputs) > _MAX_NAMED_NODES:
            return f"{text}, where the {len(inputs)} inputs are known and vary freely"
        if len(inputs) > 1:
            return f"{text}, where the inputs {_nodes(inputs)} are known and vary freely"
        return f"{text}, where the input {inputs[0]} is known and varies freely" if inputs else text

    def _independence(self) -> str:
        a, b = _nodes(self["a"]), _nodes(self["b"])
        given = f" given {_nodes(self['given'])}" if self["given"] else ""
        if self["kind"] == "rank":
            return f"the covariance of {a} with {b}{given} has rank {self['rank']}, {_SCOPES[self['scope']]}"
        relation = "is independent of" if self["verdict"] == "independent" else "depends on"
        return f"{a} {relation} {b}{given}, {_SCOPES[self['scope']]}"

    def _identifiability(self) -> str:
        low, high = self["rank"]
        size = self["coordinates"] if "at" in self else len(self["parameters"])
        rank = f"rank {low} of {size}" if low == high else f"rank between {low} and {high} of {size}"
        if "at" in self:
            ending = f", so {self._subject()} locally identifiable there" if low == size else ""
            return f"at the given point, the Jacobian {self._source()} has {rank}{ending}"
        if (verdict := self["verdict"]) == "unknown":
            return f"the evidence does not decide whether {self._subject()} identifiable {self._source()} ({rank})"
        scope = "as an open set of values has twins" if "not globally" in verdict else "for almost all parameter values"
        is_unique = verdict in ("globally identifiable", "identifiable up to symmetry")
        return f"{self._subject()} {verdict} {self._source()}, {scope}" + ("" if is_unique else f" ({rank})")

    def _source(self) -> str:
        patterns = []
        for experiment, declared in zip(self["observed"], self._context.declared):
            for pattern in experiment:
                if len(pattern) > _MAX_NAMED_NODES and set(map(_name, pattern)) == declared:
                    patterns.append(
                        f"all {len(declared)} observed nodes ({', '.join(pattern[:_MAX_NAMED_NODES])}, ...)"
                    )
                else:
                    patterns.append(_nodes(pattern))
        patterns = patterns[:1] if len(set(patterns)) == 1 else patterns
        moments = "means and covariances" if self["means"] else "covariances"
        experiments = f" in {len(self['observed'])} experiments" if len(self["observed"]) > 1 else ""
        return f"from the {moments} of {' and of '.join(patterns)}{experiments}"

    def _subject(self) -> str:
        target, left_out = self.get("target"), self._context.left_out
        if target is None:
            return f"the parameters other than {_nodes(left_out)} are" if left_out else "the parameters are"
        if "cause" in target:
            kind = "direct" if target["direct"] else "total"
            return f"the {kind} effect of {_nodes(target['cause'])} on {_nodes(target['outcome'])} is"
        top, bottom = _polynomial(target["numerator"]), _polynomial(target["denominator"])
        return f"{top} is" if bottom == "1" else f"{top}/({bottom}) is"


def _name(item: Json) -> str:
    return item if isinstance(item, str) else f"{item[0]}[{item[1]}]"


def _nodes(items: Sequence[Json]) -> str:
    return _name(items[0]) if len(items) == 1 else f"({', '.join(map(_name, items))})"


def _polynomial(terms: list[list[str]]) -> str:
    text = " + ".join("*".join(term[1:] if term[0] == "1" and len(term) > 1 else term) for term in terms) or "0"
    return f"({text})" if len(terms) > 1 else text
