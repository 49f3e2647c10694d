"""The result of optimising some of a network's parameters."""

from __future__ import annotations

from dataclasses import dataclass, field

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.text_tables import Summarised

from ..likelihood.likelihood import ValuesByName


@dataclass(frozen=True, repr=False)
class Design(Summarised):
    """What `gs.optimize`, `gs.maximize_information` and `gs.minimize_bound` return: the best local optimum found.

    Attributes:
        params: every parameter by name, with the optimised ones in place.
        value: the objective there.
        power: what each constraint uses; under "total" if `power` was a number.
        converged: whether the first-order conditions were checked to hold.
        message: why not, or empty.
        notes: what limits the result, such as a parameter that is real in a complex network.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ f*x")
    >>> gs.maximize_information(net, "x", "y", over="f", power=3, params={"x~~x": 1, "y~~y": 1})
    Design converged: value 0.69314718; power used: total 3
    """

    params: ValuesByName
    value: float
    power: dict[str, float]
    converged: bool
    message: str
    notes: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """The status, the value and the power used, as one line, and then a line for each note."""
        status = "converged" if self.converged else f"NOT CONVERGED ({self.message})"
        power_used = listing(f"{name} {power:.6g}" for name, power in self.power.items())
        head = f"Design {status}: value {self.value:.8g}" + (f"; power used: {power_used}" if power_used else "")
        return "\n".join([head, *(f"Note: {note}" for note in self.notes)])
