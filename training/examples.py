"""Reads the examples that `gate-examples` writes."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

EXPERT_FEATURES, LEAD_FEATURES = 16, 8
RUN_LEADS = 6
REAL, HELD_OUT, GENERATED = range(3)

# A NumPy or a JAX array.
Array = Any


class Batch(NamedTuple):
    """Examples, in the order of their fields in the file. Values are in each example's own unit."""

    source: Array
    floor: Array  # No outcome lies below it.
    run_spacing: Array  # The slots between two of the last RUN_LEADS leads.
    context: Array
    range: Array
    experts: Array
    leads: Array
    forecasts: Array  # NaN where an expert cannot say.
    outcomes: Array  # NaN where nothing was observed.


class Examples:
    def __init__(self, path: Path) -> None:
        numbers = np.fromfile(path, "<f4")
        self.context_features, self.experts, leads = (int(size) for size in numbers[:3])
        self.shapes: list[tuple[int, ...]] = [
            (),
            (),
            (),
            (self.context_features,),
            (2,),
            (self.experts, EXPERT_FEATURES),
            (leads, LEAD_FEATURES),
            (leads, self.experts),
            (leads,),
        ]
        self.rows = numbers[3:].reshape(-1, sum(map(math.prod, self.shapes)))

    def from_source(self, *sources: int) -> Array:
        """The numbers of the rows that come from any of `sources`."""
        return np.flatnonzero(np.isin(self.rows[:, 0], sources))

    def batch(self, rows: Array) -> Batch:
        fields, start = [], 0
        for shape in self.shapes:
            end = start + math.prod(shape)
            fields.append(rows[:, start:end].reshape(len(rows), *shape))
            start = end
        return Batch(*fields)
