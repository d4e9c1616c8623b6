"""Trains one gate on a file of examples, and writes its weights and a few cases to check inference by."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import network
from examples import GENERATED, HELD_OUT, REAL, Array, Examples
from loss import MEAN_SHARES, averaged, bounded, loss, mean_correlation, pinball
from network import Layers

BATCH = 32
PEAK_RATE, WEIGHT_DECAY = 5e-3, 0.1
REPORTS, REPORTED_EXAMPLES = 2, 4096
CHECKED_CASES, CHECKED_LEADS = 3, 4


def report(layers: Layers, examples: Examples) -> str:
    """Errors beside those of the newest value, as geometric means over examples, and the calibration."""
    parts = []
    for name, source in (("real", REAL), ("held out", HELD_OUT), ("generated", GENERATED)):
        batch = examples.batch(examples.rows[examples.from_source(source)[:REPORTED_EXAMPLES]])
        quantiles = np.asarray(bounded(jax.jit(network.judge)(layers, batch).quantiles, batch))
        seen, outcomes = ~np.isnan(batch.outcomes), np.nan_to_num(batch.outcomes)

        def relative(errors: Array, naive: Array, seen: Array = seen) -> float:
            return float(np.exp(np.log(((errors * seen).sum(1) + 0.3) / ((naive * seen).sum(1) + 0.3)).mean()))

        rmse = relative((quantiles @ MEAN_SHARES - outcomes) ** 2, outcomes**2) ** 0.5
        quantile_loss = relative(np.asarray(pinball(quantiles, outcomes)), np.abs(outcomes))
        inside = ((quantiles[..., 2] <= outcomes) & (outcomes <= quantiles[..., -3]))[seen].mean()
        above = (outcomes > quantiles[..., -1])[seen].mean()
        parts.append(f"{name}: rmse {rmse:.4f}, pinball {quantile_loss:.4f}, 80% {inside:.3f}, over q0.99 {above:.3f}")
    return " | ".join(parts)


def train(examples: Examples, steps: int, seed: int) -> Layers:
    random = np.random.default_rng(seed)
    layers = network.initial(examples.context_features, examples.experts, random)
    rates = optax.warmup_cosine_decay_schedule(0, PEAK_RATE, steps // 25, steps, PEAK_RATE / 200)
    muon = optax.contrib.muon(rates, weight_decay=WEIGHT_DECAY, consistent_rms=0.2)
    optimiser = optax.chain(optax.clip_by_global_norm(2), muon)
    state = optimiser.init(layers)

    @jax.jit
    def improve(layers: Layers, state: optax.OptState, rows: Array) -> tuple[Layers, optax.OptState]:
        batch = examples.batch(rows)
        slopes = jax.grad(lambda layers: loss(network.judge(layers, batch), batch))(layers)
        changes, state = optimiser.update(slopes, state, layers)
        return optax.apply_updates(layers, changes), state

    learnt_from = examples.from_source(REAL, GENERATED)
    for step in range(1, steps + 1):
        layers, state = improve(layers, state, examples.rows[random.choice(learnt_from, BATCH)])
        if step % (steps // REPORTS) == 0:
            print(f"step {step}: {report(layers, examples)}", flush=True)
    return layers


def checked_cases(layers: Layers, examples: Examples) -> str:
    """Generated situations with what the network makes of them, as JSON."""
    batch = examples.batch(examples.rows[examples.from_source(GENERATED)[: 4 * CHECKED_CASES : 4]])
    batch = batch._replace(leads=batch.leads[:, :CHECKED_LEADS], forecasts=batch.forecasts[:, :CHECKED_LEADS])
    verdicts = network.judge(layers, batch)
    of_eight = mean_correlation(verdicts.lasting_share, verdicts.fading_slots, 8, jnp.ones(1))
    fields = {name: getattr(batch, name) for name in ("context", "range", "experts", "leads", "forecasts")} | {
        "quantiles": verdicts.quantiles,
        "means": verdicts.quantiles @ MEAN_SHARES,
        "averaged": averaged(verdicts.quantiles, of_eight),
    }

    def as_list(values: Array) -> list[float | None]:
        return [None if np.isnan(value) else float(f"{value:.7g}") for value in np.ravel(values)]

    cases = [{name: as_list(values[case]) for name, values in fields.items()} for case in range(CHECKED_CASES)]
    return json.dumps(cases, separators=(",", ":")) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--seed", type=int, required=True)
    args = parser.parse_args()
    examples = Examples(args.examples)
    layers = train(examples, args.steps, args.seed)
    args.weights.write_bytes(network.to_bytes(layers))
    args.cases.write_text(checked_cases(layers, examples))


if __name__ == "__main__":
    main()
