"""The network of the peak gate. `src/models/auto/futures/peak_gate.rs` runs the same, and explains it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import relu, sigmoid

from examples import Array, Batch, Examples
from layers import Layers, Shapes, weights_of, with_bias

# The corpus has few separate weeks, whose peaks a network with less decay learns by heart.
BATCH, WEIGHT_DECAY = 128, 0.4
# Only generated examples reach a month ahead, so they are drawn more often.
GENERATED_REPEATS = 3
CONTEXT_WIDTH, CANDIDATE_WIDTH, OUTPUTS = 96, 24, 8
# So many of the candidates, which come last, lie above all that the series has reached.
RECORD_MARGINS = 4
# The gate is asked about thresholds that do not depend on the outcome, so honest chances score best. Some lie so far
# along the way from the present level to a candidate, some so many units from the forecast, and some so many ranges
# from the highest level that was reached.
ALONG_THE_WAY = np.array([0.5, 1.0, 0.7, 0.4, 1.1], np.float32)
UNITS = np.array([-3, -1.5, -0.7, -0.2, 0.2, 0.5, 1, 1.6, 2.5, 4, 8], np.float32)
RANGES = np.array([-0.1, -0.03, 0.01, 0.04, 0.1, 0.2, 0.35, 0.6, 1, 1.7, 3, 6, 12], np.float32)
# No chance counts as nearer to 0 or 1 than this, so that one surprise does not rule.
LEAST_CHANCE = 0.001


def shapes(examples: Examples) -> Shapes:
    candidates, features = examples.shapes["features"]
    return {
        "identities": (candidates, CANDIDATE_WIDTH, 0.3 * candidates**0.5),
        "candidate_in": (features, CANDIDATE_WIDTH, 1),
        "context_in": (examples.shapes["context"][0] + CANDIDATE_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_out": (CONTEXT_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_to_candidate": (CONTEXT_WIDTH + 1, CANDIDATE_WIDTH, 0.7),
        "affinities": (CONTEXT_WIDTH + 1, candidates, 0.05),
        "candidate_out": (CANDIDATE_WIDTH + 1, CANDIDATE_WIDTH, 1),
        "head": (CANDIDATE_WIDTH + 1, OUTPUTS, 0.1),
    }


def chances_below(layers: Layers, batch: Batch, thresholds: Array) -> Array:
    is_absent, levels = jnp.isnan(batch["levels"]), jnp.nan_to_num(batch["levels"])
    described = layers["identities"] + batch["features"] @ layers["candidate_in"]
    pooled = jnp.where(is_absent[..., None], 0, relu(described)).mean(1)
    hidden = relu(with_bias(layers["context_in"], jnp.concatenate([batch["context"], pooled], -1)))
    context = relu(with_bias(layers["context_out"], hidden))
    states = relu(described + with_bias(layers["context_to_candidate"], context)[:, None])
    outputs = with_bias(layers["head"], relu(with_bias(layers["candidate_out"], states)))
    weights = weights_of(outputs[..., 0] + with_bias(layers["affinities"], context), is_absent)
    widths = jnp.exp(jnp.clip(outputs[..., 1] - 1, -6, 4))
    widths += batch["range"][:, None] * sigmoid(outputs[..., 2] - 6) + jnp.abs(levels) * sigmoid(outputs[..., 3] - 3)
    centers = levels + widths * outputs[..., 4]
    return (weights[:, None] * sigmoid((thresholds[..., None] - centers[:, None]) / widths[:, None])).sum(-1)


def thresholds_of(batch: Batch) -> Array:
    reached = batch["levels"][:, :-RECORD_MARGINS]
    present, aims = reached[:, :1], jnp.nan_to_num(reached[:, 1:], nan=1.0)
    on_the_way = present + np.resize(ALONG_THE_WAY, aims.shape[1]) * (aims - present)
    above = jnp.nanmax(reached, 1, keepdims=True) + RANGES * batch["range"][:, None]
    return jnp.concatenate([on_the_way, jnp.broadcast_to(UNITS, (len(present), len(UNITS))), above], 1)


def chances_of_what_came(layers: Layers, batch: Batch) -> Array:
    thresholds = thresholds_of(batch)
    below = chances_below(layers, batch, thresholds)
    return jnp.where(batch["outcome"][:, None] < thresholds, below, 1 - below)


def loss(layers: Layers, batch: Batch) -> Array:
    return -jnp.log(chances_of_what_came(layers, batch) + LEAST_CHANCE).mean()


def report(layers: Layers, batch: Batch) -> str:
    chances = np.asarray(jax.jit(chances_of_what_came)(layers, batch))
    levels = np.asarray(jax.jit(chances_below)(layers, batch, batch["outcome"][:, None]))
    return f"log loss {-np.log(chances + LEAST_CHANCE).mean():.4f}, over q0.9 {(levels > 0.9).mean():.3f}"


def checked(layers: Layers, batch: Batch) -> Batch:
    """Inputs beside what the network makes of them."""
    thresholds = thresholds_of(batch)
    return batch | {"thresholds": thresholds, "chances": chances_below(layers, batch, thresholds)}
