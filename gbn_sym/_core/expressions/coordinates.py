"""The real coordinates that parameters are counted in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..errors import ModelError, suggest
from .param import Param, ParamNames, Shaped, gather


class Coordinates:
    """Parameters laid out as one real vector."""

    def __init__(self, params: Iterable[Param]) -> None:
        self.params = {param.name: param for param in params}
        self.spans: dict[str, slice] = {}
        self.labels: list[str] = []
        for name, param in self.params.items():
            self.spans[name] = slice(len(self.labels), len(self.labels) + len(param.labels))
            self.labels += param.labels
        self.size = len(self.labels)
        self.position = {label: a for a, label in enumerate(self.labels)}
        if len(self.position) < self.size:
            twice = next(label for a, label in enumerate(self.labels) if self.position[label] != a)
            raise ModelError(f"{twice!r} names both a parameter and an entry of another parameter")

    def pack(self, matrices: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([[], *[p.to_coordinates(matrices[name]) for name, p in self.params.items()]])

    def matrices(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {name: p.from_coordinates(theta[self.spans[name]]) for name, p in self.params.items()}

    def unpack(self, theta: np.ndarray) -> dict[str, Shaped]:
        """Values by name, each in its declared shape."""
        plain = theta.tolist()
        return {
            name: p.shaped(p.from_coordinates(theta[span])) if p.shape or p.complex else plain[span.start]
            for (name, p), span in zip(self.params.items(), self.spans.values())
        }

    def unpack_errors(self, errors: np.ndarray) -> dict[str, float | np.ndarray]:
        """Standard errors by name. A complex entry gets the root mean square modulus of its error."""
        result: dict[str, float | np.ndarray] = {}
        for name, param in self.params.items():
            span = self.spans[name]
            if not param.shape and not param.complex:
                result[name] = errors.item(span.start) if isinstance(errors, np.ndarray) else errors[span.start]
                continue
            real, imag, sign = gather(param.kind, *param.size, param.complex)
            own = errors[span]
            if param.kind == "diagonal":
                matrix = np.diag(own) if isinstance(own, np.ndarray) else own * np.eye(param.rows)
            elif param.complex:  # a real entry is counted twice, at half weight
                matrix = ((own[real] ** 2 + own[np.where(sign, imag, real)] ** 2) / (2 - abs(sign))) ** 0.5
            else:
                matrix = own[real]
            result[name] = matrix.reshape(param.shape) if param.shape else matrix[0, 0]
        return result

    def select(self, names: ParamNames) -> list[int]:
        """The positions of whole parameters or of single coordinates."""
        chosen: list[int] = []
        for item in [names] if isinstance(names, str | Param) else names:
            name = item.name if isinstance(item, Param) else item
            if name in self.spans:
                chosen += range(self.size)[self.spans[name]]
            elif name in self.position:
                chosen.append(self.position[name])
            elif (mirror := re.sub(r"\[([0-9]+),([0-9]+)\]", r"[\2,\1]", str(name))) in self.position:
                raise ModelError(f"unknown parameter {name!r}; did you mean {mirror!r}?")
            else:
                raise ModelError(f"unknown parameter {name!r}{suggest(name, [*self.labels, *self.params])}")
        return list(dict.fromkeys(chosen))
