//! Real request rates through `loadcast replay`: the scaler with its defaults, beside the best
//! reactive rule for each trace.

use crate::{harness::*, traces::*};

pub fn run() {
    println!(
        "autoscaling: minutes short of capacity at equal cost, and replica-hours at equal risk"
    );
    let mut totals = [0.0; 2];
    for (name, rates) in named_values("microsoft_rates") {
        let name = name.split('/').next().unwrap();
        let values: String = rates.iter().map(|rate| format!("{rate}\n")).collect();
        let mut replay = loadcast();
        replay.args([
            "replay",
            "--file",
            "-",
            "--step",
            "1m",
            "--start",
            "2024-01-01T00:00:00Z",
        ]);
        replay.args(["--horizon", "10m", "--quantile", "0.7", "--json"]);
        let report = Output::of(&mut replay, values.as_bytes()).json();
        let figure =
            |scaling: &str, field: &str| report[scaling][field].as_f64().unwrap_or(f64::NAN);
        let ours = figure("predictive", "minutesShort");
        let rival = figure("reactiveAtEqualCost", "minutesShort");
        println!(
            "| {name} | {ours} | {rival} | {} | {:.0} | {:.0} | {} |",
            figure("cronAtEqualCost", "minutesShort"),
            figure("predictive", "replicaHours"),
            figure("reactiveAtEqualRisk", "replicaHours"),
            report["forecastingHelps"]
        );
        totals[0] += ours;
        totals[1] += rival;
    }
    println!("  in all: loadcast {}, reactive {}", totals[0], totals[1]);
}
