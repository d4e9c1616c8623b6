"""What the training of a gate minimises.

Each error is measured in the forecast's own width. That keeps wild series from ruling, and since the width does not
depend on the outcome, honest quantiles still score best. A second term measures errors in the series' own unit, so
that its wild moments, which make most of its error, count for more than its calm ones.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient

from distribution import LEVELS, TRIMMED_SHARES, averaged, mean_correlation
from examples import Array, Batch

# These leads come last in an example, and are evenly spaced.
RUN_LEADS = 6
# The pinball loss hardly notices the tails unless they count for more.
EMPHASIS = (LEVELS * (1 - LEVELS)) ** -0.5 / 2.5

MEAN_EMPHASIS, RUN_EMPHASIS = 0.4, 0.5
# A forecast counts by this power of its width, so that a wide one has a reason to get narrower.
IMPORTANCE_POWER = 0.15
# The mean's misses count in squares up to about this size, and by their logarithm beyond.
USUAL_SQUARED_MISS = 0.04
# Of the errors in the series' own unit. More for the quantiles would make the bands too narrow.
UNIT_MEAN_EMPHASIS, UNIT_QUANTILE_EMPHASIS = 3.0, 0.5
FURTHEST_OUTCOME = 100


class Verdicts(NamedTuple):
    """By example and lead."""

    quantiles: Array
    excess: Array  # Of the true mean over the trimmed one.
    lasting_share: Array
    fading_slots: Array


def pinball(quantiles: Array, outcomes: Array) -> Array:
    misses = outcomes[..., None] - quantiles
    return 2 * (EMPHASIS * jnp.maximum(LEVELS * misses, (LEVELS - 1) * misses)).mean(-1)


def bounded(quantiles: Array, batch: Batch) -> Array:
    """Held above the floor. One that lies below it while the outcome does not is still drawn up."""
    floor = batch["floor"][:, None, None]
    held = jnp.maximum(quantiles, floor)
    return jnp.where(batch["outcomes"][..., None] > floor, quantiles + stop_gradient(held - quantiles), held)


def error(quantiles: Array, outcomes: Array, width: Array) -> Array:
    """Of the quantiles and their mean, for each example. The arguments are by example and lead."""
    seen, known = ~jnp.isnan(outcomes), jnp.nan_to_num(outcomes)
    importance = seen * width**IMPORTANCE_POWER
    squared_miss = (seen * ((quantiles @ TRIMMED_SHARES - known) / width) ** 2).sum(1) / (seen.sum(1) + 1e-6)
    of_mean = importance.mean(1) * jnp.log1p(squared_miss / USUAL_SQUARED_MISS)
    return (importance * pinball(quantiles, known) / width).mean(1) + MEAN_EMPHASIS * of_mean


def half_width(quantiles: Array) -> Array:
    inner, outer = quantiles[..., -2] - quantiles[..., 1], quantiles[..., -1] - quantiles[..., 0]
    return stop_gradient(0.4 * inner + 0.05 * outer) + 0.002


def run_error(verdicts: Verdicts, quantiles: Array, batch: Batch, count: int) -> Array:
    """The error for the mean over the last `count` leads. It trains the level and the persistence, not the shape."""
    lasting, fading = verdicts.lasting_share[:, -count:].mean(1), verdicts.fading_slots[:, -count:].mean(1)
    typical = quantiles[:, -count:].mean(1)
    level = (typical @ TRIMMED_SHARES)[:, None]
    correlation = mean_correlation(lasting, fading, count, batch["run_spacing"])
    excess = stop_gradient(verdicts.excess[:, -count:].mean(1))
    of_mean = level + averaged(stop_gradient(typical - level), correlation, excess)
    width = half_width(verdicts.quantiles[:, -count:]).mean(1) * stop_gradient(jnp.sqrt(correlation))
    return error(of_mean[:, None], batch["outcomes"][:, -count:].mean(1)[:, None], width[:, None])


def error_in_unit(quantiles: Array, outcomes: Array) -> Array:
    """For each example, under a root, so that a single surprise does not rule."""
    seen = ~jnp.isnan(outcomes)
    known = jnp.clip(jnp.nan_to_num(outcomes), -FURTHEST_OUTCOME, FURTHEST_OUTCOME)
    count = seen.sum(1) + 1e-6
    of_quantiles = (seen * pinball(quantiles, known)).sum(1) / count
    of_mean = jnp.sqrt((seen * (quantiles @ TRIMMED_SHARES - known) ** 2).sum(1) / count + 1e-6)
    return UNIT_QUANTILE_EMPHASIS * jnp.sqrt(of_quantiles + 0.01) + UNIT_MEAN_EMPHASIS * jnp.sqrt(of_mean + 0.01)


def loss(verdicts: Verdicts, batch: Batch) -> Array:
    quantiles = bounded(verdicts.quantiles, batch)
    runs = 0.3 * run_error(verdicts, quantiles, batch, 2) + 0.7 * run_error(verdicts, quantiles, batch, RUN_LEADS)
    in_width = error(quantiles, batch["outcomes"], half_width(verdicts.quantiles))
    return (in_width + error_in_unit(quantiles, batch["outcomes"]) + RUN_EMPHASIS * runs).mean()
