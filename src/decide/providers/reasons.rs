//! Says in one sentence why a provider stands where it does.

use crate::{
    decide::{Candidate, Evidence},
    series::number::format_brief,
};

/// An availability above this is not worth a mention.
const NEARLY_ALWAYS: f64 = 0.995;

fn compared(value: f64, other: f64) -> String {
    let percent = 100.0 * (value - other).abs() / other.abs();
    let side = if value > other { "above" } else { "below" };
    if value == other || percent < 0.5 {
        "about the same as".to_owned()
    } else if percent < 1000.0 {
        format!("{percent:.0}% {side}")
    } else {
        format!("far {side}")
    }
}

/// `ranking` is in its final order.
pub fn for_place(ranking: &[Candidate], place: usize, metric: &str) -> String {
    let own = &ranking[place];
    let Some(value) = own.value() else {
        return "It has no forecast, so it ranks last.".to_owned();
    };
    if own.sidelined && own.evidence == Evidence::Stale {
        return "Its measurements stopped while others went on, so it is set aside.".to_owned();
    } else if own.sidelined {
        return "Its last two calls failed, so it is set aside.".to_owned();
    }
    let whose = if own.evidence == Evidence::Inferred {
        "Going by similar clients, its"
    } else {
        "Its"
    };
    let mut reason = format!("{whose} {metric} is expected at {}", format_brief(value));
    let (rival, title) = if place == 0 {
        (ranking.get(1), "the next")
    } else {
        (ranking.first(), "the best")
    };
    match rival
        .filter(|rival| !rival.sidelined)
        .and_then(|rival| Some((rival, rival.value()?)))
    {
        Some((rival, other)) => {
            reason += &format!(
                ", {} that of {title}, {}",
                compared(value, other),
                rival.name
            );
        }
        None => reason += ", and no other provider is in the running",
    }
    if let Some(availability) = own.availability.filter(|share| *share < NEARLY_ALWAYS) {
        reason += &format!(
            ", and {:.0}% of its calls fail",
            100.0 * (1.0 - availability)
        );
    }
    reason + "."
}
