"""A forecast's distribution, as in `src/models/distribution.rs`."""

from __future__ import annotations

from statistics import NormalDist

import jax.numpy as jnp
import numpy as np

from examples import Array

LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
LOGITS = np.log(LEVELS / (1 - LEVELS))
SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
LEAST_KEPT = 0.5


def knot_shares(held_tail: float) -> Array:
    """What each quantile counts for in the mean, if so much of each tail is held at its edge."""
    levels = np.clip((np.arange(1_000_000) + 0.5) / 1_000_000, held_tail, 1 - held_tail)
    logits = np.log(levels / (1 - levels))
    below = np.clip(np.searchsorted(LOGITS, logits) - 1, 0, len(LEVELS) - 2)
    beyond = (logits - LOGITS[below]) / np.diff(LOGITS)[below]
    return (np.bincount(below, 1 - beyond, len(LEVELS)) + np.bincount(below + 1, beyond, len(LEVELS))) / len(levels)


MEAN_SHARES, TRIMMED_SHARES = knot_shares(0), knot_shares(0.1)


def mean_correlation(lasting_share: Array, fading_slots: Array, count: int, spacing: Array) -> Array:
    distances = np.abs(np.arange(count)[:, None] - np.arange(count)).ravel()
    fading = jnp.exp(-distances * (spacing / fading_slots)[..., None]).mean(-1)
    return lasting_share + (1 - lasting_share) * fading


def at_logits(quantiles: Array, logits: Array) -> Array:
    """The quantiles at the levels that have these logits, of which each distribution has a row."""
    beyond = (logits[..., None] - LOGITS[:-1]) / np.diff(LOGITS)
    inner = len(LEVELS) - 2
    passed = jnp.clip(beyond, np.r_[-np.inf, np.zeros(inner)], np.r_[np.ones(inner), np.inf])
    return quantiles[..., :1] + (passed * jnp.diff(quantiles)[..., None, :]).sum(-1)


def averaged(quantiles: Array, correlation: Array, true_mean: Array) -> Array:
    """The quantiles of a mean of several such values."""
    shared = correlation[..., None, None]
    scores = jnp.sqrt(shared) * SCORES[:, None] + jnp.sqrt(1 - shared + 1e-6) * NODES
    logits = (scores * (1.5976 + 0.070566 * scores**2)).reshape(*correlation.shape, -1)
    result = at_logits(quantiles, logits).reshape(scores.shape) @ (NODE_WEIGHTS / NODE_WEIGHTS.sum())
    mean, own_mean = true_mean + correlation * (quantiles @ TRIMMED_SHARES - true_mean), result @ TRIMMED_SHARES
    end = jnp.where(own_mean > mean, result[..., 0] - 1e-6, result[..., -1] + 1e-6)
    kept = jnp.clip((mean - end) * (own_mean - end) / ((own_mean - end) ** 2 + 1e-12), LEAST_KEPT, 1)
    return mean[..., None] + kept[..., None] * (result - own_mean[..., None])
