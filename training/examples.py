"""Reads the examples that `gate-examples` writes."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

REAL, HELD_OUT, GENERATED = range(3)

# A NumPy or a JAX array.
Array = Any
# Examples, by the names of their fields. Values are in each example's own unit, and NaN where they are not known.
Batch = dict[str, Array]


class Examples:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            layout, *fields = file.readline().decode().split()
            numbers = np.fromfile(file, "<f4")
        self.layout = int(layout)
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name, sizes in (field.split(":") for field in fields):
            self.shapes[name] = tuple(int(size) for size in sizes.split(",") if size)
        self.rows = numbers.reshape(-1, sum(map(math.prod, self.shapes.values())))

    def from_source(self, *sources: int) -> Array:
        """The numbers of the rows that come from any of `sources`."""
        return np.flatnonzero(np.isin(self.rows[:, 0], sources))

    def batch(self, rows: Array) -> Batch:
        fields, start = {}, 0
        for name, shape in self.shapes.items():
            end = start + math.prod(shape)
            fields[name] = rows[:, start:end].reshape(len(rows), *shape)
            start = end
        return fields
