"""Trains one gate on a file of examples, and writes its weights and a few cases to check inference by."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from types import ModuleType

import jax
import numpy as np
import optax

import gates
import peaks
from examples import GENERATED, HELD_OUT, REAL, Array, Examples
from layers import Layers, initial, to_bytes

# At a higher rate, long runs lose most of the context's units, which stop firing.
PEAK_RATE = 2e-3
REPORTS, REPORTED_EXAMPLES = 2, 4096
CHECKED_CASES = 3
# A feature that hardly varies in the examples is not magnified beyond this.
LEAST_SPREAD = 0.5


def report(network: ModuleType, layers: Layers, examples: Examples) -> str:
    parts = []
    for name, source in (("real", REAL), ("held out", HELD_OUT), ("generated", GENERATED)):
        rows = examples.from_source(source)
        batch = examples.batch(examples.rows[rows[:: max(len(rows) // REPORTED_EXAMPLES, 1)]])
        parts.append(f"{name}: {network.report(layers, batch)}")
    return " | ".join(parts)


def unstandardised(layers: Layers, center: Array, spread: Array) -> Layers:
    """Layers that take the context as it is, from those that take it less `center` and in units of `spread`."""
    rows = layers["context_in"]
    of_context = rows[: len(center)] / spread[:, None]
    return layers | {"context_in": rows.at[: len(center)].set(of_context).at[-1].add(-center @ of_context)}


def train(network: ModuleType, examples: Examples, steps: int, seed: int) -> Layers:
    random = np.random.default_rng(seed)
    layers = initial(network.shapes(examples), random)
    rates = optax.warmup_cosine_decay_schedule(0, PEAK_RATE, steps // 25, steps, PEAK_RATE / 200)
    muon = optax.contrib.muon(rates, weight_decay=network.WEIGHT_DECAY, consistent_rms=0.2)
    optimiser = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(2), muon)
    state = optimiser.init(layers)
    # Inputs that are not centred push all units of a layer the same way, until none fires.
    context = examples.batch(examples.rows[::50])["context"]
    center, spread = context.mean(0), np.maximum(context.std(0), LEAST_SPREAD)

    @jax.jit
    def improve(layers: Layers, state: optax.OptState, rows: Array) -> tuple[Layers, optax.OptState]:
        batch = examples.batch(rows)
        slopes = jax.grad(network.loss)(layers, batch | {"context": (batch["context"] - center) / spread})
        changes, state = optimiser.update(slopes, state, layers)
        return optax.apply_updates(layers, changes), state

    learnt_from = np.r_[examples.from_source(REAL), np.tile(examples.from_source(GENERATED), network.GENERATED_REPEATS)]
    for step in range(1, steps + 1):
        layers, state = improve(layers, state, examples.rows[random.choice(learnt_from, network.BATCH)])
        if step % (steps // REPORTS) == 0:
            print(f"step {step}: {report(network, unstandardised(layers, center, spread), examples)}", flush=True)
    return unstandardised(layers, center, spread)


def checked_cases(network: ModuleType, layers: Layers, examples: Examples) -> str:
    """Generated situations with what the network makes of them, as JSON."""
    rows = examples.rows[examples.from_source(GENERATED)[: 20 * CHECKED_CASES : 20]]
    fields = network.checked(layers, examples.batch(rows))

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
    network = gates if "experts" in examples.shapes else peaks
    layers = train(network, examples, args.steps, args.seed)
    args.weights.write_bytes(to_bytes(examples.layout, network.shapes(examples), layers))
    args.cases.write_text(checked_cases(network, layers, examples))


if __name__ == "__main__":
    main()
