//! Says in one sentence why a provider stands where it does.

use super::{Wishes, prices::is_good_enough};
use crate::{
    decide::{Candidate, Evidence},
    series::{Direction, number::format_brief},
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

fn expectation(value: f64, wishes: &Wishes<'_>) -> String {
    let (metric, value) = (wishes.metric, format_brief(value));
    match (wishes.percentile, wishes.better) {
        (None, _) => format!("mean {metric} is expected at {value}"),
        (Some(percent), Direction::Minimize) => {
            format!("{metric} is expected at {value} or less in {percent}% of calls")
        }
        (Some(percent), Direction::Maximize) => {
            format!("{metric} is expected at {value} or more in {percent}% of calls")
        }
    }
}

/// How a contender stands by its price, as the start of a sentence, and whom to compare it with.
fn by_price<'a>(
    ranking: &'a [Candidate],
    place: usize,
    wishes: &Wishes<'_>,
) -> (String, Option<&'a Candidate>) {
    let own = &ranking[place];
    let price_of = |whose: &Candidate| {
        wishes
            .prices
            .of(whose)
            .map_or("an unknown price".to_owned(), format_brief)
    };
    if !is_good_enough(own) {
        let chance = 100.0 * own.probability_meets.unwrap_or(0.0);
        let verdict = format!("It meets the requirement with a chance of only {chance:.0}%");
        return (verdict, ranking.get(usize::from(place == 0)));
    }
    if place > 0 {
        let verdict = format!(
            "It is likely to meet the requirement too, at {} against {}",
            price_of(own),
            price_of(&ranking[0])
        );
        return (verdict, ranking.first());
    }
    let verdict = format!(
        "At {} it is the cheapest that is likely to meet the requirement",
        price_of(own)
    );
    let best = ranking
        .iter()
        .max_by(|a, b| a.probability_best.total_cmp(&b.probability_best));
    match best.filter(|best| best.name != own.name) {
        Some(best) => (
            format!(
                "{verdict}, while {} is better at {}",
                best.name,
                price_of(best)
            ),
            Some(best),
        ),
        None => (format!("{verdict}, and gives up nothing"), ranking.get(1)),
    }
}

/// `ranking` is in its final order.
pub fn for_place(ranking: &[Candidate], place: usize, wishes: &Wishes<'_>) -> String {
    let own = &ranking[place];
    let Some(value) = own.value() else {
        return "It has no forecast, so it ranks last.".to_owned();
    };
    if own.sidelined && own.evidence == Evidence::Stale {
        return "Its measurements stopped while others went on, so it is set aside.".to_owned();
    } else if own.sidelined {
        return "Its last two calls failed, so it is set aside.".to_owned();
    }
    let is_inferred = own.evidence == Evidence::Inferred;
    let (opening, rival, title) = if wishes.prices.is_empty() {
        let opening = if is_inferred {
            "Going by similar clients, its"
        } else {
            "Its"
        };
        let title = if place == 0 {
            "the next, "
        } else {
            "the best, "
        };
        (
            opening.to_owned(),
            ranking.get(usize::from(place == 0)),
            title,
        )
    } else {
        let (verdict, rival) = by_price(ranking, place, wishes);
        let source = if is_inferred {
            "going by similar clients, "
        } else {
            ""
        };
        (format!("{verdict}: {source}its"), rival, "")
    };
    let mut reason = format!("{opening} {}", expectation(value, wishes));
    match rival
        .filter(|rival| !rival.sidelined)
        .and_then(|rival| Some((rival, rival.value()?)))
    {
        Some((rival, other)) => {
            reason += &format!(", {} that of {title}{}", compared(value, other), rival.name);
        }
        None => reason += ", and no other provider is in the running",
    }
    if let Some(availability) = own.availability.filter(|share| *share < NEARLY_ALWAYS) {
        reason += &format!(
            ", and {:.0}% of its calls fail",
            100.0 * (1.0 - availability)
        );
    }
    if own.maturity < 1.0 && !is_inferred {
        reason += ", but few calls speak for that";
    }
    reason + "."
}
