"""Strict reading of JSON values, and a meter that bounds the work done for one certificate."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

Json: TypeAlias = Any  # a value from the certificate, before its shape has been checked
Number = int | Fraction

# A certificate may come from anyone. These limits keep a short file from taking unbounded time or memory.
MAX_BYTES = 64 * 2**20
MAX_DIGITS = 2000
MAX_DEGREE = 2000
MAX_SIDE = 4096
MAX_RADICAND = 10**10
MAX_STEP = 5_000_000  # operations in one product, or entries in one matrix
MAX_WORK = 100_000_000


class InvalidCertificate(ValueError):
    """The certificate is malformed, too large to check, or its evidence does not prove its claim.

    >>> import gbn_sym as gs
    >>> try:
    ...     gs.check({"format": "gbn_sym.certificate/1"})
    ... except gs.InvalidCertificate as error:
    ...     print(error)
    a certificate must have the fields format, model, claim, evidence
    """


class Exhausted(InvalidCertificate):
    """A limit of time or size was reached."""


class Inadmissible(InvalidCertificate):
    """No Gaussian law exists at the certificate's point."""


def require(condition: object, problem: str) -> None:
    """Refuse the certificate, with this message, unless the condition holds."""
    if not condition:
        raise InvalidCertificate(problem)


def typed(value: Json, kind: type, what: str) -> Json:
    """Return the value if it has exactly this type, so that True does not pass for an integer."""
    require(type(value) is kind, f"{what} must be of type {kind.__name__}")
    return value


def fields(value: Json, what: str, *names: str) -> list[Json]:
    """The values of an object that has these fields and no others."""
    require(type(value) is dict and value.keys() == set(names), f"{what} must have the fields {', '.join(names)}")
    return [value[name] for name in names]


def whole(value: Json, low: int, high: int, what: str) -> int:
    """Return the value if it is an integer from `low` to `high`."""
    require(type(value) is int and low <= value <= high, f"{what} must be a whole number from {low} to {high}")
    return value


def rational(text: Json) -> Number:
    """Read an exact number from text such as "-3/10"."""
    valid = type(text) is str and len(text) <= MAX_DIGITS and re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", text)
    require(valid, f"a number must be text such as '-3/10' of at most {MAX_DIGITS} digits")
    return Fraction(text) if "/" in text else int(text)


@dataclass
class _Meter:
    end: float
    work: int = 0


_meter: ContextVar[_Meter] = ContextVar("meter")


@contextmanager
def metered(seconds: float) -> Iterator[None]:
    """Count the work that is done within this block, and give it a deadline."""
    token = _meter.set(_Meter(time.monotonic() + seconds))
    try:
        yield
    finally:
        _meter.reset(token)


def spend(work: int) -> None:
    """Account for work before it is done. Raises Exhausted past a limit of size or time."""
    meter = _meter.get()
    meter.work += work
    if work > MAX_STEP or meter.work > MAX_WORK:
        raise Exhausted("the computation is past the limit of size")
    if time.monotonic() > meter.end:
        raise Exhausted("the time budget ran out")
