"""Long floats with a precision of their own. That of `mpmath.mp` belongs to the user, and to every thread at once."""

from __future__ import annotations

import mpmath


def long_floats(digits: int) -> mpmath.MPContext:
    context = mpmath.MPContext()
    context.dps = digits
    return context


DIGITS = 60  # so that the rounding of the given moments, and not that of the formulas, limits a solution
MP = long_floats(DIGITS)
