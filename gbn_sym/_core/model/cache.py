"""What the layers above work out from a structure and keep with it."""

from __future__ import annotations

from typing import Generic, TypeVar, cast

T = TypeVar("T")


class Slot(Generic[T]):
    """A place in every `Cache`, for a value of one type. The module that fills it declares it."""

    def __init__(self, name: str) -> None:
        self.name = name


class Cache:
    def __init__(self) -> None:
        self._values: dict[str, object] = {}

    def get(self, slot: Slot[T]) -> T | None:
        return cast("T | None", self._values.get(slot.name))

    def put(self, slot: Slot[T], value: T) -> T:
        self._values[slot.name] = value
        return value

    def clear(self) -> None:
        self._values.clear()
