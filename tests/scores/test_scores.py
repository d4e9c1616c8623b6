"""A quick, seeded part of the evaluation kit, so that accuracy cannot slip. It runs the binary of `cargo test`."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
KIT = ROOT.parent / "shared"
BINARY = str(Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug" / "loadcast")
sys.path.insert(0, str(KIT / "tools"))

import check
import events
import schedules
import score


def test_events_pass():
    shares = list(events.check(BINARY, events.FAMILIES, seed=1).values())
    assert sum(shares) / len(shares) >= 0.9
    assert min(shares) >= 0.7


def test_schedules_pass():
    families = [
        schedules.office_hours,
        schedules.weekly,
        schedules.end_of_the_month,
        schedules.moved,
        schedules.stopped,
    ]
    shares, blunders = schedules.check(BINARY, families, seed=1)
    assert min(shares.values()) >= 0.9
    assert blunders == 0


# The groups "pipelines" and "damage" take minutes, and the integration tests cover their cases.
@pytest.mark.parametrize("group", ["forecasts", "decisions", "fleet", "files"])
def test_situations_with_a_known_answer(group):
    assert check.run(BINARY, check.group(group), seed=1) == []


@pytest.mark.parametrize(("task", "rmse", "pinball"), [("short", 0.87, 0.78), ("week", 0.87, 0.79)])
def test_real_traces_stay_ahead_of_the_peers(task, rmse, pinball):
    figures = score.score(BINARY, KIT / "data", task, "")
    assert figures["rmse"] <= rmse
    assert figures["pinball"] <= pinball
    assert 0.76 <= figures["coverage"] <= 0.85
