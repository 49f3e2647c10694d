"""Refusals: strict reading of JSON values, and a meter that bounds the work done for one certificate."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from typing import Any

MAX_BYTES = 64 * 2**20
MAX_DIGITS = 2000
MAX_DEGREE = 2000
MAX_STEP = 5_000_000  # operations in one product, or entries in one matrix
MAX_WORK = 100_000_000


class InvalidCertificate(ValueError):
    """The certificate is malformed, too large to check, or its evidence does not prove its claim."""


class Exhausted(InvalidCertificate):
    """A limit of time or size was reached."""


class Inadmissible(InvalidCertificate):
    """No Gaussian law exists at the claim's own point."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise InvalidCertificate(problem)


def typed(value: Any, kind: type, what: str) -> Any:
    require(type(value) is kind, f"{what} must be of type {kind.__name__}")
    return value


def fields(value: Any, what: str, *names: str) -> list[Any]:
    """The values of an object that has these fields and no others."""
    require(type(value) is dict and value.keys() == set(names), f"{what} must have the fields {', '.join(names)}")
    return [value[name] for name in names]


def whole(value: Any, low: int, high: int, what: str) -> int:
    require(type(value) is int and low <= value <= high, f"{what} must be a whole number from {low} to {high}")
    return value


def rational(text: Any) -> Fraction | int:
    valid = type(text) is str and len(text) <= MAX_DIGITS and re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", text)
    require(valid, f"a number must be text such as '-3/10' of at most {MAX_DIGITS} digits")
    return Fraction(text) if "/" in text else int(text)


_meter: ContextVar[list[float]] = ContextVar("meter")


@contextmanager
def metered(seconds: float) -> Iterator[None]:
    token = _meter.set([0, time.monotonic() + seconds])
    try:
        yield
    finally:
        _meter.reset(token)


def spend(work: int) -> None:
    """Account for work before it is done."""
    meter = _meter.get()
    meter[0] += work
    if work > MAX_STEP or meter[0] > MAX_WORK:
        raise Exhausted("the computation is past the limit of size")
    if time.monotonic() > meter[1]:
        raise Exhausted("the time budget ran out")
