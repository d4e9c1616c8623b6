"""The network of the step gate and the hourly one. `src/models/auto/gate/network.rs` runs the same, and explains it."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.nn import relu, sigmoid

import loss as losses
from distribution import MEAN_SHARES, TRIMMED_SHARES, averaged, mean_correlation
from examples import Array, Batch, Examples
from layers import Layers, Shapes, squash, tamed, weights_of, with_bias
from loss import Verdicts

BATCH, WEIGHT_DECAY, GENERATED_REPEATS = 48, 0.1, 1
EXPERT_WIDTH, CONTEXT_WIDTH, LEAD_WIDTH, HEAD_WIDTH = 24, 128, 64, 64
GAPS, OUTPUTS = 12, 48
SHIFT = 3 * GAPS
LIMITS, PERSISTENCE = SHIFT + 1, SHIFT + 3
LEAST_REACH, FREE_SHIFT, TAIL_ALLOWANCE = 1.0, 0.3, 2.0
CHECKED_LEADS = 4


def shapes(examples: Examples) -> Shapes:
    experts, expert_features = examples.shapes["experts"]
    return {
        "identities": (experts, EXPERT_WIDTH, 0.3 * experts**0.5),
        "expert_in": (expert_features, EXPERT_WIDTH, 1),
        "expert_out": (EXPERT_WIDTH, EXPERT_WIDTH, 1),
        "context_in": (examples.shapes["context"][0] + 2 * EXPERT_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_out": (CONTEXT_WIDTH + 1, CONTEXT_WIDTH, 1),
        "context_to_lead": (CONTEXT_WIDTH + 1, LEAD_WIDTH, 1),
        "lead_in": (examples.shapes["leads"][1], LEAD_WIDTH, 0.7),
        "lead_to_expert": (LEAD_WIDTH + 1, 2 * EXPERT_WIDTH, 0.3),
        "affinities": (LEAD_WIDTH, experts, 0.05),
        "forecast_in": (3, EXPERT_WIDTH, 0.4),
        "head_in": (LEAD_WIDTH + EXPERT_WIDTH + 8, HEAD_WIDTH, 1),
        "head_out": (HEAD_WIDTH + 1, OUTPUTS, 0.1),
    }


def weigh(layers: Layers, lead: Array, experts: Array, batch: Batch) -> tuple[Array, Array]:
    """Each expert's weight at each lead, and the weighted mean of their states there."""
    shown = squash(jnp.nan_to_num(batch["forecasts"]))
    dissent = shown - batch["leads"][..., :1]
    inputs = jnp.stack([shown, dissent, jnp.abs(dissent)], -1)
    shared, query = jnp.split(with_bias(layers["lead_to_expert"], lead), 2, -1)
    states = relu(experts[:, None] + shared[:, :, None] + inputs @ layers["forecast_in"])
    scores = jnp.einsum("blkd,bld->blk", states, query) + lead @ layers["affinities"]
    weights = weights_of(tamed(scores), jnp.isnan(batch["forecasts"]))
    return weights, jnp.einsum("blk,blkd->bld", weights, states)


def gathered(weights: Array, forecasts: Array) -> Array:
    """The weights, moved from the experts that lie far from their blend to those near it."""
    distances = jnp.abs(forecasts - (weights * forecasts).sum(-1, keepdims=True))
    reach = (weights * distances).sum(-1, keepdims=True) + LEAST_REACH
    nearer = weights / (1 + (distances / reach) ** 2)
    return nearer / nearer.sum(-1, keepdims=True)


def quantiles_of(outputs: Array, blend: Array, sizes: Array, batch: Batch) -> Array:
    freedom = sizes[..., :1] + sizes[..., 2:3] + FREE_SHIFT
    median = blend + freedom * (2 * sigmoid(outputs[..., SHIFT, None]) - 1)
    disagreement = jnp.repeat(sizes[..., 0::2] + sizes[..., 1::2], GAPS // 2, -1)
    own = jnp.exp(jnp.clip(outputs[..., :GAPS] - 2, -12, 8))
    gaps = own + 4 * sigmoid(outputs[..., GAPS : 2 * GAPS] - 4) * disagreement
    room = relu((batch["recent_range"][:, None] - median) * np.array([-1, 1], np.float32))
    gaps += sigmoid(outputs[..., 2 * GAPS : 3 * GAPS] - 6) * jnp.repeat(room, GAPS // 2, -1)
    half = np.triu(np.ones((GAPS // 2, GAPS // 2), np.float32))
    below, above = gaps[..., : GAPS // 2] @ half[:, ::-1], gaps[..., GAPS // 2 :] @ half
    free = jnp.concatenate([median - below, median, median + above], -1)
    holds, limits = sigmoid(outputs[..., LIMITS : LIMITS + 2] - 3), batch["whole_range"][:, None]
    return free + holds[..., :1] * relu(limits[..., :1] - free) - holds[..., 1:] * relu(free - limits[..., 1:])


def judge(layers: Layers, batch: Batch) -> Verdicts:
    identities = layers["identities"]
    experts = identities + relu(identities + batch["experts"] @ layers["expert_in"]) @ layers["expert_out"]
    pooled = jnp.concatenate([batch["context"], experts.mean(1), experts.max(1)], -1)
    context = relu(with_bias(layers["context_out"], relu(with_bias(layers["context_in"], pooled))))
    lead = relu(with_bias(layers["context_to_lead"], context)[:, None] + batch["leads"] @ layers["lead_in"])
    weights, trusted = weigh(layers, lead, experts, batch)
    forecasts = jnp.nan_to_num(batch["forecasts"])
    blend = (gathered(weights, forecasts) * forecasts).sum(-1, keepdims=True)

    departures = jnp.where(jnp.isnan(batch["forecasts"]), 0, forecasts - blend)
    under, over = relu(-departures), relu(departures)
    sizes = jnp.stack([(weights * under).sum(-1), under.mean(-1), (weights * over).sum(-1), over.mean(-1)], -1)
    room = (batch["whole_range"][:, None] - blend) * np.array([-1, 1], np.float32)
    shown = jnp.concatenate([lead, trusted, jnp.log(sizes + 0.003) / 2, squash(blend), squash(room)], -1)
    outputs = tamed(with_bias(layers["head_out"], relu(with_bias(layers["head_in"], shown))))

    quantiles = quantiles_of(outputs, blend, sizes, batch)
    of_tails, steady = (
        TAIL_ALLOWANCE * stop_gradient(quantiles) @ (MEAN_SHARES - TRIMMED_SHARES),
        batch["steady_excess"][:, None],
    )
    excess = jnp.clip(of_tails, jnp.minimum(steady, 0), jnp.maximum(steady, 0))
    return Verdicts(
        quantiles, excess, sigmoid(outputs[..., PERSISTENCE]), jnp.exp(jnp.clip(outputs[..., PERSISTENCE + 1], -3, 6))
    )


def loss(layers: Layers, batch: Batch) -> Array:
    return losses.loss(judge(layers, batch), batch)


def report(layers: Layers, batch: Batch) -> str:
    """Errors beside those of the newest value, as geometric means over examples, and the calibration."""
    verdicts = jax.jit(judge)(layers, batch)
    quantiles = np.asarray(losses.bounded(verdicts.quantiles, batch))
    seen, outcomes = ~np.isnan(batch["outcomes"]), np.nan_to_num(batch["outcomes"])

    def relative(errors: Array, naive: Array) -> float:
        return float(np.exp(np.log(((errors * seen).sum(1) + 0.3) / ((naive * seen).sum(1) + 0.3)).mean()))

    rmse = relative((quantiles @ TRIMMED_SHARES + verdicts.excess - outcomes) ** 2, outcomes**2) ** 0.5
    pinball = relative(np.asarray(losses.pinball(quantiles, outcomes)), np.abs(outcomes))
    inside = ((quantiles[..., 2] <= outcomes) & (outcomes <= quantiles[..., -3]))[seen].mean()
    above = (outcomes > quantiles[..., -1])[seen].mean()
    return f"loss {float(jax.jit(loss)(layers, batch)):.4f}, rmse {rmse:.4f}, pinball {pinball:.4f}, 80% {inside:.3f}, over q0.99 {above:.3f}"


def checked(layers: Layers, batch: Batch) -> Batch:
    """Inputs beside what the network makes of them."""
    batch = batch | {name: batch[name][:, :CHECKED_LEADS] for name in ("leads", "forecasts")}
    verdicts = judge(layers, batch)
    means = verdicts.quantiles @ TRIMMED_SHARES + verdicts.excess
    of_eight = mean_correlation(verdicts.lasting_share, verdicts.fading_slots, 8, jnp.ones(1))
    return batch | {
        "quantiles": verdicts.quantiles,
        "means": means,
        "averaged": averaged(verdicts.quantiles, of_eight, means),
    }
