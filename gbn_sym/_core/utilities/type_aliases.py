"""Type aliases that every layer shares. The two that stand for `Any` are the only places where it is written."""

from __future__ import annotations

from typing import Any, TypeAlias

BackendMatrix: TypeAlias = Any  # a matrix, or a scalar, of whatever type a backend computes with
Json: TypeAlias = Any  # a value as `json` reads or writes it, before its shape has been checked
