"""What the networks share, as in `src/models/auto/layers.rs`."""

from __future__ import annotations

import struct

import jax
import jax.numpy as jnp
import numpy as np

from examples import Array

NEGLIGIBLE_WEIGHT = 0.001
# No example pulls harder than this many times the median one of its batch.
HARDEST_PULL = 5

Layers = dict[str, Array]
# Each layer's rows, width and starting gain, in the order of the file. A bias is one more row.
Shapes = dict[str, tuple[int, int, float]]


def initial(shapes: Shapes, random: np.random.Generator) -> Layers:
    return {
        name: jnp.asarray(random.normal(0, gain / rows**0.5, (rows, width)), jnp.float32)
        for name, (rows, width, gain) in shapes.items()
    }


def to_bytes(layout: int, shapes: Shapes, layers: Layers) -> bytes:
    ordered = (np.asarray(layers[name], "<f4") for name in shapes)
    return struct.pack("<Q", layout) + b"".join(struct.pack("<II", *rows.shape) + rows.tobytes() for rows in ordered)


def squash(values: Array) -> Array:
    return jnp.sign(values) * 8 * (jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + jnp.abs(values)))) - 1)


def with_bias(rows: Array, inputs: Array) -> Array:
    return inputs @ rows[:-1] + rows[-1]


@jax.custom_vjp
def tamed(values: Array) -> Array:
    """The values themselves, with each example's gradient clipped.

    A series that is almost exactly foreseeable has gradients thousands of times the usual, and would drown its batch.
    """
    return values


def clipped_gradient(_: None, slopes: Array) -> tuple[Array]:
    sizes = jnp.sqrt((slopes**2).sum(tuple(range(1, slopes.ndim)), keepdims=True)) + 1e-20
    return (slopes * jnp.minimum(1, HARDEST_PULL * jnp.median(sizes) / sizes),)


tamed.defvjp(lambda values: (values, None), clipped_gradient)


def weights_of(scores: Array, is_absent: Array) -> Array:
    weights = jax.nn.relu(jax.nn.softmax(jnp.where(is_absent, -1e9, scores)) - NEGLIGIBLE_WEIGHT)
    return weights / weights.sum(-1, keepdims=True)
