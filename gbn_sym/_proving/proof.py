"""What a proof call returns, and the time budget that every one runs under."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from .._atomic import PathLike, write_text
from .._checker import conclude, format_of
from .._checker.claim import Claim
from .._checker.strict import metered
from .._errors import ModelError
from .._model.spec import to_json
from .._model.structure import Coordinate, Structure
from .._text import Summarised
from . import rounding


class Budget:
    def __init__(self, seconds: float) -> None:
        if not isinstance(seconds, int | float) or math.isnan(seconds) or seconds < 0:
            raise ModelError(f"timeout must be a number of seconds, not {seconds!r}")
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    @contextmanager
    def share(self, part: float = 1.0) -> Iterator[None]:
        """Run on this part of the time that is left. The checker's meter raises `Exhausted` past it."""
        with metered(part * self.left):
            yield


class Certified(NamedTuple):
    """A claim as the checker concluded it, with the certificate that it concluded it from."""

    claim: Claim
    certificate: dict[str, Any]


def certify(
    spec: Any, question: dict[str, Any], evidence: dict[str, Any], budget: Budget, part: float = 1.0
) -> Certified:
    with budget.share(part):
        claim = conclude(spec, question, evidence)
    return Certified(claim, {"format": format_of(spec), "model": spec, "claim": dict(claim), "evidence": evidence})


def rounding_caveat(certified: Certified | None, budget: Budget) -> str:
    if certified is None:
        return ""
    with metered(max(budget.left, 1.0)):
        text = rounding.caveat(certified.certificate)
    if text:
        warnings.warn(text, RoundingWarning, stacklevel=4)
    return text


def write_nodes(structure: Structure, coordinates: list[Coordinate]) -> list[Any]:
    """Coordinates as a claim names them: a node's name where it is whole, else [name, index]."""
    by_node: dict[str, list[int]] = {}
    for name, k in dict.fromkeys(coordinates):
        by_node.setdefault(name, []).append(k)
    whole = {name for name, ks in by_node.items() if len(ks) == structure.nodes[name].dim}
    return [item for name, ks in by_node.items() for item in ([name] if name in whole else [[name, k] for k in ks])]


class RoundingWarning(UserWarning):
    """A verdict that is exact about the model's decimals, but that rounding in them decided."""


class Proof(Summarised):
    """A verdict with its certificate, which the checker has accepted.

    `reason` says why something is unknown, and repeats `caveat`, which says if the verdict turns on float rounding.
    """

    def __init__(self, certified: Certified | None, unknown: str = "", caveat: str = "") -> None:
        self.claim = None if certified is None else certified.claim
        self.certificate = None if certified is None else certified.certificate
        self._unknown, self.caveat, self.reason = unknown, caveat, "; ".join(filter(None, (unknown, caveat)))
        self.verdict: str = "unknown" if self.claim is None else self.claim.get("verdict", "proved")

    def __bool__(self) -> bool:
        raise TypeError("a proof has three outcomes, so it is neither true nor false; compare its verdict")

    def save(self, path: PathLike) -> None:
        write_text(path, to_json(self._certified()))

    def to_coq(self) -> str:
        """The algebraic part of the proof as a Coq file. docs/certificates.md says what Coq then checks."""
        from .._coq.export import export

        return export(self._certified(), str(self.claim))

    def summary(self) -> str:
        parts = {"Proved": self.claim, "Unknown": self._unknown, "Caution": self.caveat}
        return "\n".join(f"{title}: {text}." for title, text in parts.items() if text)

    def _certified(self) -> dict[str, Any]:
        if self.certificate is None:
            raise ModelError(f"there is no certificate, since the verdict is unknown: {self.reason}")
        return self.certificate
