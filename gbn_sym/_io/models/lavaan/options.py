"""The arguments of a lavaan call that change the model."""

from __future__ import annotations

from dataclasses import dataclass

from gbn_sym._core.errors import ModelError, choose


@dataclass(frozen=True)
class SyntaxOptions:
    defaults: str = "sem"
    std_lv: bool = False
    orthogonal: bool = False
    fixed_x: bool = False

    def __post_init__(self) -> None:
        choose("defaults", self.defaults, ("sem", "cfa", "growth", "lavaan"))
        for name in ("std_lv", "orthogonal", "fixed_x"):
            if getattr(self, name) not in (True, False):
                raise ModelError(f"{name} must be True or False, not {getattr(self, name)!r:.40}")
