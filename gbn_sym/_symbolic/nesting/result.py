"""`gs.NestingProof`, and the function that decides a question about two models and has the checker confirm it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Literal, cast

from gbn_sym._checker import InvalidCertificate, certify
from gbn_sym._core.errors import listing
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Budget, Undecided
from ..constraints.constraint_list import Constraint
from ..constraints.moment_map import ConstraintScheme
from ..proof.certificate import Certificate
from ..proof.proof import Proof, Theorem
from ..rings.variables import symbol_of, to_sympy
from .compared_model import ComparedModel
from .search import NestingSearch, Route, is_positive

if TYPE_CHECKING:
    import sympy

Kind = Literal["nesting", "equivalence"]

_SEARCH_SHARE = 0.8  # of the time, which leaves the rest to the checker
_SHOWN_IMAGES = 12  # of a map, in a summary
_SHOWN_CHARACTERS = 100  # of one image there


class NestingProof(Proof):
    """What `gs.prove_nesting` and `gs.prove_equivalence` return.

    Attributes:
        verdict: "algebraically nested" or "not nested"; "algebraically equivalent" or "not equivalent"; or "unknown".
        separating: after a negative verdict, a `gs.Constraint` that one model implies and the other violates. It is
            None if the verdict rests on the models' dimensions. `claim["narrower"]` says which model implies it.

    >>> import gbn_sym as gs
    >>> chain, collider = gs.parse_model("dag { a -> b -> c }"), gs.parse_model("dag { a -> b <- c }")
    >>> proof = gs.prove_nesting(chain, collider)
    >>> proof.verdict, proof.separating
    ('not nested', Cov(a, c) = 0)
    """

    def __init__(self, theorem: Theorem | None, unknown: str = "", separating: Constraint | None = None) -> None:
        super().__init__(theorem, unknown)
        self.separating: Constraint | None = separating

    @cached_property
    def parameter_map(self) -> dict[str, sympy.Expr] | None:
        """Each parameter of the second model as a SymPy expression in those of the first, such that both have the same
        moments. It is None unless the proof rests on such a map.

        The map need not keep variances positive, and a square root in it may be that of a negative number.
        """
        return self._map("forward")

    @cached_property
    def reverse_map(self) -> dict[str, sympy.Expr] | None:
        """For two equivalent models, the map in the other direction, if the proof has one."""
        return self._map("backward")

    def _route(self, direction: str) -> Route | None:
        if self.certificate is None:
            return None
        evidence: Json = self.certificate["evidence"]
        if self.certificate["claim"]["kind"] == "equivalence":
            return evidence[direction]
        return evidence if direction == "forward" else None

    def _map(self, direction: str) -> dict[str, sympy.Expr] | None:
        route = self._route(direction)
        if route is None or route["route"] != "map":
            return None
        import sympy

        ours, theirs = route["inner"]["point"].keys(), route["outer"]["point"].keys()
        roots = {f"#s{k}": sympy.sqrt(to_sympy(x, ours).factor()) for k, x in enumerate(route["radicands"], 1)}
        own = roots | {f"#d{k}": 1 / to_sympy(x, ours).factor() for k, x in enumerate(route["denominators"], 1)}
        found = {}
        for name, terms in route["map"].items():
            factors = [own[x] for x in terms[0][1:] if x in own] if terms else []  # every term has the same ones
            top = to_sympy([[x for x in term if x not in own] for term in terms], ours)
            found[str(symbol_of(name, theirs))] = sympy.Mul(top.factor() if factors else top, *factors)
        return found

    def _identities(self, theorem: Theorem) -> list[sympy.Eq]:
        return []

    def summary(self) -> str:
        """The claim in words, and the entries of any map that change a parameter."""
        lines = [super().summary()]
        changed = [f"{name} = {_bracketed(x)}" for name, x in (self.parameter_map or {}).items() if str(x) != name]
        if changed:
            assert self.claim is not None
            source, target = ("inner", "outer") if self.claim["kind"] == "nesting" else ("first", "second")
            lines.append(f"The {target} model's parameters, in terms of the {source} model's:")
            for line in changed[:_SHOWN_IMAGES]:
                lines.append(f"  {line if len(line) <= _SHOWN_CHARACTERS else line[:_SHOWN_CHARACTERS] + ' ...'}")
            if len(changed) > _SHOWN_IMAGES:
                lines.append(f"  and {len(changed) - _SHOWN_IMAGES} more in `parameter_map`")
            if len(changed) < len(self.parameter_map or {}):
                lines.append("  The others equal the parameters of the same names.")
        return "\n".join(lines)

    def _latex(self, printer: sympy.printing.latex.LatexPrinter) -> str:
        """The separating constraint, or else the map, or else the verdict."""
        import sympy

        if self.separating is not None:
            return printer._print(self.separating)
        if not self.parameter_map:
            return rf"\text{{{self.verdict}}}"
        lines = (f"{printer._print(sympy.Symbol(a))} &= {printer._print(x)}" for a, x in self.parameter_map.items())
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _bracketed(x: sympy.Expr) -> str:
    """An expression as text, with brackets around names such as `f=~a`, which would run into its operators."""
    import sympy

    return str(x.xreplace({s: sympy.Symbol(f"[{s}]") for s in x.free_symbols if "~" in str(s)}))


@progress.stage("comparing the models")
def decide(
    kind: Kind, first: ConstraintScheme, second: ConstraintScheme, timeout: float, wants_map: bool = True
) -> NestingProof:
    """Decide whether the first model is nested in the second, or equivalent to it."""
    budget = Budget(timeout)
    try:
        with budget.share(_SEARCH_SHARE):
            a, b = ComparedModel(first), ComparedModel(second)
        directions = {"forward": (a, b)} if kind == "nesting" else {"forward": (a, b), "backward": (b, a)}
        routes, separating = _routes(directions, Budget(max(_SEARCH_SHARE * budget.left, 0)), wants_map)
        evidence = routes["forward"] if kind == "nesting" else {name: routes.get(name) for name in directions}
        question = {"kind": kind, "observed": first.observed, "means": first.means}
        claim, certificate = certify({"first": a.spec, "second": b.spec}, question, evidence, budget.left)
        if (claim["narrower"] is None) != all(map(is_positive, routes.values())):
            raise AttemptFailed("the prover and the checker disagree on the verdict, which is a fault in one of them")
    except (InvalidCertificate, Undecided) as error:
        advice = "; try a longer timeout, or a model between the two" if "time" in str(error) else ""
        return NestingProof(None, f"{error}{advice}")
    structures = [*first.structures, *second.structures]
    bounded = dict.fromkeys(name for each in structures for name in each.annotations.bounds if name in each.params)
    caveat = f"the proof is of the models without their bounds on {listing(bounded)}" if bounded else ""
    return NestingProof(Theorem(claim, cast(Certificate, certificate), structures, caveat), "", separating)


def _routes(
    directions: dict[str, tuple[ComparedModel, ComparedModel]], budget: Budget, wants_map: bool
) -> tuple[dict[str, Route], Constraint | None]:
    """Evidence that proves every direction, or that refutes one; and the separating constraint if there is one."""
    routes, obstacle = {}, ""
    with budget.share():  # a larger model cannot lie in a smaller one, so that direction goes first
        order = (
            sorted(directions, key=lambda name: -directions[name][0].dimension) if len(directions) > 1 else directions
        )
    for done, name in enumerate(order):
        inner, outer = directions[name]
        search = NestingSearch(inner, outer, Budget(max(budget.left, 0) / (len(directions) - done)))
        route = search.run(wants_map)
        if route is None:
            obstacle = search.obstacle
        elif is_positive(route):
            routes[name] = route
        else:
            return {name: route}, search.separating and Constraint(outer.scheme, search.separating, budget.seconds)
    if obstacle:
        raise Undecided(obstacle)
    return routes, None
