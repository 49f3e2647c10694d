"""The `steps=` that a series needs wherever a network of some length is meant."""

from __future__ import annotations

from gbn_sym._core.errors import ModelError, count
from gbn_sym._core.series.recurrence import Recurrence

from .series import Series


def with_length(model: object, steps: int | None) -> tuple[Recurrence, int] | None:
    """None for anything but a series, which may then have no `steps`."""
    if not isinstance(model, Series):
        if steps is not None:
            raise ModelError("steps= is the length of a gs.Series; a network already has all its nodes")
        return None
    if steps is None:
        raise ModelError("a gs.Series has no length of its own; give one with steps=")
    return model._recurrence, count("steps", steps)
