"""Variables named like `a:b`, which stand for the product of two or more columns unless the data have that title."""

from __future__ import annotations


def factors_of(name: str) -> list[str]:
    """The names that are multiplied; none if this is not the name of a product."""
    factors = name.split(":")
    return factors if len(factors) > 1 and all(factors) else []
