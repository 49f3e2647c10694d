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
    vectors: frozenset[str] = frozenset()  # the nodes that have more than one real coordinate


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
        if self["kind"] == "constraints":
            return self._constraints()
        if self["kind"] in ("nesting", "equivalence"):
            return self._comparison()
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

    def _constraints(self) -> str:
        constraints, missing = self["constraints"], self["missing"]
        if not constraints:
            text = "no constraint is listed"
        elif len(constraints) == 1:
            text = f"{self._equation(constraints[0])}, for all parameter values"
        else:
            text = f"the {len(constraints)} listed constraints hold for all parameter values"
        if missing is None:
            return text
        if missing:
            return f"{text}, and at most {missing} more are needed to describe {self._moments()}"
        if not constraints:
            return f"the model puts no equality constraint on {self._moments()}"
        return f"{text}; the list is complete, since it leaves {self._moments()} no more dimensions than the model has"

    def _comparison(self) -> str:
        is_nesting = self["kind"] == "nesting"
        names = {"first": "inner", "second": "outer"} if is_nesting else {"first": "first", "second": "second"}
        first, second = (f"the {name} model" for name in names.values())
        subject = f"{first} is {self['verdict']} in {second}" if is_nesting else f"the models are {self['verdict']}"
        if self["narrower"] is None:
            reason = f"it meets every equality constraint that {second} puts"
            if not is_nesting:
                reason = "they put the same equality constraints"
            return (
                f"{subject}: {reason} on {self._moments()}; inequalities, such as positive variances, are not covered"
            )
        narrow, wide = (first, second) if self["narrower"] == "first" else (second, first)
        if self["separating"] is None:
            return f"{subject}: {wide} gives {self._moments()} more dimensions than {narrow} does"
        return f"{subject}: {narrow} implies {self._equation(self['separating'])}, and {wide} almost always violates it"

    def _moments(self) -> str:
        patterns = dict.fromkeys(_nodes(pattern) for experiment in self["observed"] for pattern in experiment)
        experiments = f" in {len(self['observed'])} experiments" if len(self["observed"]) > 1 else ""
        return f"the {'means and ' * self['means']}covariances of {' and of '.join(patterns)}{experiments}"

    def _suffix(self, experiment: int) -> str:
        return f"@{experiment + 1}" if len(self["observed"]) > 1 else ""

    def _equation(self, constraint: Json) -> str:
        """A constraint as an equation. A coordinate is shown with its index only if its node has others."""

        def label(coordinate: Json) -> str:
            return _name(coordinate) if coordinate[0] in self._context.vectors else coordinate[0]

        def moment(experiment: int, *pair: Json) -> str:
            function = "E" if len(pair) == 1 else "Var" if pair[0] == pair[1] else "Cov"
            return f"{function}({', '.join(dict.fromkeys(map(label, pair)))})" + self._suffix(experiment)

        if terms := constraint.get("terms"):
            return f"{_sum([[term[0], *(moment(*each) for each in term[1:])] for term in terms])} = 0"
        experiment, rows, columns = constraint["experiment"], constraint["rows"], constraint["columns"]
        if len(rows) == 1:
            return f"{moment(experiment, rows[0], columns[0])} = 0"
        sides = (", ".join(map(label, side)) for side in (rows, columns))
        return f"det Cov([{'], ['.join(sides)}]){self._suffix(experiment)} = 0"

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


def _sum(terms: list[list[str]]) -> str:
    products = ("*".join(term[1:] if term[0] == "1" and len(term) > 1 else term) for term in terms)
    return " + ".join(products).replace("+ -1*", "- ").replace("+ -", "- ")


def _polynomial(terms: list[list[str]]) -> str:
    text = " + ".join("*".join(term[1:] if term[0] == "1" and len(term) > 1 else term) for term in terms) or "0"
    return f"({text})" if len(terms) > 1 else text
