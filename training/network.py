"""The gate's network. `src/models/auto/network.rs` runs the same, and a test holds the two together."""

from __future__ import annotations

import struct
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import relu, sigmoid

from examples import EXPERT_FEATURES, LEAD_FEATURES, Array, Batch

EXPERT_WIDTH, CONTEXT_WIDTH, LEAD_WIDTH, SCORE_WIDTH, HEAD_WIDTH = 24, 96, 48, 16, 48
GAPS = 12
NEGLIGIBLE_WEIGHT, LEAST_REACH = 0.001, 1.0

Layers = dict[str, Array]


class Verdicts(NamedTuple):
    """By example and lead."""

    quantiles: Array
    lasting_share: Array
    fading_slots: Array


def shapes(context_features: int, experts: int) -> dict[str, tuple[int, int, float]]:
    """Each layer's rows, width and starting gain, in the order of the file. A bias is one more row."""
    return {
        "identities": (experts, EXPERT_WIDTH, 0.3 * experts**0.5),
        "expert_in": (EXPERT_FEATURES, EXPERT_WIDTH, 1),
        "expert_out": (EXPERT_WIDTH, EXPERT_WIDTH, 1),
        "context_in": (context_features + 2 * EXPERT_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_out": (CONTEXT_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_to_lead": (CONTEXT_WIDTH + 1, LEAD_WIDTH, 1),
        "lead_in": (LEAD_FEATURES, LEAD_WIDTH, 0.7),
        "lead_to_expert": (LEAD_WIDTH, EXPERT_WIDTH, 0.5),
        "affinities": (experts, LEAD_WIDTH, 0.05),
        "forecast_in": (3, EXPERT_WIDTH, 0.4),
        "score_in": (EXPERT_WIDTH + 1, SCORE_WIDTH, 1),
        "score_out": (1, SCORE_WIDTH, 0.1),
        "head_in": (LEAD_WIDTH + EXPERT_WIDTH + 6, HEAD_WIDTH, 1),
        "head_out": (HEAD_WIDTH + 1, 3 * GAPS + 2, 0.1),
    }


def initial(context_features: int, experts: int, random: np.random.Generator) -> Layers:
    return {
        name: jnp.asarray(random.normal(0, gain / rows**0.5, (rows, width)), jnp.float32)
        for name, (rows, width, gain) in shapes(context_features, experts).items()
    }


def to_bytes(layers: Layers) -> bytes:
    ordered = (np.asarray(layers[name], "<f4") for name in shapes(0, 0))
    return b"".join(struct.pack("<II", *rows.shape) + rows.tobytes() for rows in ordered)


def squash(values: Array) -> Array:
    return jnp.sign(values) * 8 * (jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + jnp.abs(values)))) - 1)


def with_bias(rows: Array, inputs: Array) -> Array:
    return inputs @ rows[:-1] + rows[-1]


def weigh(layers: Layers, lead: Array, experts: Array, batch: Batch) -> tuple[Array, Array]:
    """Each expert's weight at each lead, and its state there."""
    shown = squash(jnp.nan_to_num(batch.forecasts))
    dissent = shown - batch.leads[..., :1]
    inputs = jnp.stack([shown, dissent, jnp.abs(dissent)], -1)
    shared = lead @ layers["lead_to_expert"]
    states = relu(experts[:, None] + shared[:, :, None] + inputs @ layers["forecast_in"])
    hidden = relu(with_bias(layers["score_in"], states))
    scores = hidden @ layers["score_out"][0] + lead @ layers["affinities"].T
    soft = jax.nn.softmax(jnp.where(jnp.isnan(batch.forecasts), -1e9, scores))
    weights = relu(soft - NEGLIGIBLE_WEIGHT)
    return weights / weights.sum(-1, keepdims=True), states


def gathered(weights: Array, forecasts: Array) -> Array:
    """The weights, moved from the experts that lie far from their blend to those near it."""
    distances = jnp.abs(forecasts - (weights * forecasts).sum(-1, keepdims=True))
    reach = (weights * distances).sum(-1, keepdims=True) + LEAST_REACH
    nearer = weights / (1 + (distances / reach) ** 2)
    return nearer / nearer.sum(-1, keepdims=True)


def judge(layers: Layers, batch: Batch) -> Verdicts:
    identities = layers["identities"]
    experts = identities + relu(identities + batch.experts @ layers["expert_in"]) @ layers["expert_out"]
    pooled = jnp.concatenate([batch.context, experts.mean(1), experts.max(1)], -1)
    context = relu(with_bias(layers["context_out"], relu(with_bias(layers["context_in"], pooled))))
    lead = relu(with_bias(layers["context_to_lead"], context)[:, None] + batch.leads @ layers["lead_in"])
    weights, states = weigh(layers, lead, experts, batch)

    forecasts = jnp.nan_to_num(batch.forecasts)
    median = (gathered(weights, forecasts) * forecasts).sum(-1, keepdims=True)
    departures = jnp.where(jnp.isnan(batch.forecasts), 0, forecasts - median)
    under, over = relu(-departures), relu(departures)
    sizes = jnp.stack([(weights * under).sum(-1), under.mean(-1), (weights * over).sum(-1), over.mean(-1)], -1)
    trusted = jnp.einsum("blk,blkd->bld", weights, states)
    shown = jnp.concatenate([jnp.log(sizes + 0.003) / 2, squash(median)], -1)
    hidden = relu(with_bias(layers["head_in"], jnp.concatenate([lead, trusted, shown], -1)))
    outputs = with_bias(layers["head_out"], hidden)

    disagreement = jnp.repeat(sizes[..., 0::2] + sizes[..., 1::2], GAPS // 2, -1)
    own = jnp.exp(jnp.clip(outputs[..., :GAPS] - 2, -12, 8))
    gaps = own + 4 * sigmoid(outputs[..., GAPS : 2 * GAPS] - 4) * disagreement
    room = relu((batch.range[:, None] - median) * np.array([-1, 1], np.float32))
    gaps += sigmoid(outputs[..., 2 * GAPS : 3 * GAPS] - 6) * jnp.repeat(room, GAPS // 2, -1)
    half = np.triu(np.ones((GAPS // 2, GAPS // 2), np.float32))
    below, above = gaps[..., : GAPS // 2] @ half[:, ::-1], gaps[..., GAPS // 2 :] @ half
    return Verdicts(
        jnp.concatenate([median - below, median, median + above], -1),
        sigmoid(outputs[..., -2]),
        jnp.exp(jnp.clip(outputs[..., -1], -3, 6)),
    )
