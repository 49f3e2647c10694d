"""The steps at which covariances must be computed. They do not depend on the data, only on which cells are there."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .grouping import Grouping
from .stages import Stages, distinct_rows


class Halving(NamedTuple):
    """One level of a scan: the map at each step, and the distinct pairs that make up the next level."""

    maps: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Course:
    """A sequence of step types, and for each step of the data, the place in it that has the same covariances."""

    def __init__(self, types: np.ndarray, places: np.ndarray, kinds: Grouping) -> None:
        self.types = types
        self.places = Grouping(places, len(types))
        self.kinds = kinds

    @cached_property
    def halvings(self) -> list[Halving]:
        levels = []
        maps = self.types
        while len(maps):
            count = int(maps.max()) + 1
            pairs, following = np.unique(maps[0:-1:2] * count + maps[1::2], return_inverse=True)
            levels.append(Halving(maps, *np.divmod(pairs, count)))
            maps = following
        return levels


class Schedule:
    """A step's *type* is its kind with its pattern of present cells. Series of the same types share their steps."""

    def __init__(self, stages: Stages) -> None:
        present = ~np.isnan(stages.cells)
        patterns = distinct_rows(present)[1]
        first, types = distinct_rows((stages.kinds * (patterns.max() + 1) + patterns)[:, None])
        self.kinds = stages.kinds[first]
        self.present = present[first]
        self._kind_count = len(stages.noise)
        seen: dict[bytes, int] = {}
        pieces, places = [], []
        length = 0
        for series in np.split(types, stages.starts[1:]):
            begin = seen.setdefault(series.tobytes(), length)
            if begin == length:
                pieces.append(series)
                length += len(series)
            places.append(np.arange(begin, begin + len(series)))
        self.types = np.concatenate(pieces)
        self._places = np.concatenate(places)
        # The steps until every variable of the first series has started.
        self.waiting = 0 if stages.delays is None else int(stages.delays[0].max())
        self._begins = np.flatnonzero(np.diff(self.types, prepend=-1))
        self._lengths = np.diff(self._begins, append=length)
        self.longest = int(self._lengths.max())  # run of one type
        self.steady = int(self.types[self._begins[self._lengths.argmax()]])
        self._courses: dict[int | None, Course] = {}

    def course(self, memory: int | None) -> Course:
        """If the filter forgets within `memory` steps of the steady type, one step stands for the middle of a run."""
        course = self._courses.get(memory)
        if course is None:
            types, places = (self.types, self._places) if memory is None else self._shortened(memory)
            course = Course(types, places, Grouping(self.kinds[types], self._kind_count))
            self._courses = {memory: course} if len(places) > 100_000 else self._courses | {memory: course}
        return course

    def _shortened(self, memory: int) -> tuple[np.ndarray, np.ndarray]:
        since = np.arange(len(self.types)) - self._begins.repeat(self._lengths)
        until = self._lengths.repeat(self._lengths) - since
        middle = (self.types == self.steady) & (since >= memory) & (until > memory)
        kept = ~middle | (since == memory)
        places = kept.cumsum() - 1
        places[middle] = places[middle.argmax()]
        return self.types[kept], places[self._places]
