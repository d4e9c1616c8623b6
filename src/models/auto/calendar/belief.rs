//! On which days a job runs, going by the days on which it did.
//!
//! A hidden Markov model. Its state is a recurrence, the job's chance on the days of that, and its
//! chance on the others. On any day the job may stop, or be set anew. The forward algorithm weighs
//! all states by the record, so a new, a stopped or a changed job and a holiday need no rule of
//! their own.

use serde::{Deserialize, Serialize};

use super::recurrence::{Date, Pattern, RECURRENCES, Recurrence};

/// The chances of a run on a day of the recurrence, and how common each is: for machines, and for
/// people, who have holidays.
const DUE_RATES: [f32; 4] = [0.995, 0.96, 0.85, 0.6];
const DUE_PRIOR: [f32; 4] = [0.55, 0.25, 0.12, 0.08];
const WORKING_WEEK_PRIOR: [f32; 4] = [0.2, 0.6, 0.15, 0.05];
/// The same on any other day.
const OTHER_RATES: [f32; 2] = [0.001, 0.06];
const OTHER_PRIOR: [f32; 2] = [0.85, 0.15];
const RATES: usize = DUE_RATES.len() * OTHER_RATES.len();
/// A job without any recurrence has one of these chances on every day. The first has stopped.
const IRREGULAR_RATES: [f32; 4] = [0.001, 0.08, 0.2, 0.4];
const IRREGULAR_PRIOR: [f32; 4] = [0.3, 0.04, 0.04, 0.04];
/// A schedule changes about once a year.
const HAZARD: f32 = 1.0 / 365.0;
/// So many recurrences are kept apart. The others together count as one irregular state.
const KEPT_STATES: usize = 7;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct State {
    pub weight: f32,
    pub recurrence: Recurrence,
    pub due_rate: f32,
    pub other_rate: f32,
}

impl State {
    fn irregular(weight: f32, rate: f32) -> Self {
        let recurrence = Recurrence {
            pattern: Pattern::Daily,
            shift: 0,
        };
        Self {
            weight,
            recurrence,
            due_rate: rate,
            other_rate: rate,
        }
    }

    pub fn chance(&self, around: &[Date; 3]) -> f64 {
        f64::from(if self.recurrence.holds(around) {
            self.due_rate
        } else {
            self.other_rate
        })
    }
}

/// The likeliest state comes first, and their weights sum to 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Belief(pub Vec<State>);

/// The weights of one recurrence's states: the due rates for the first other rate, and so on.
type ByRate = [f32; RATES];

fn by_rate(of: impl Fn(usize, usize) -> f32) -> ByRate {
    std::array::from_fn(|index| of(index % DUE_RATES.len(), index / DUE_RATES.len()))
}

fn dot(weights: &[f32], factors: &[f32]) -> f32 {
    weights
        .iter()
        .zip(factors)
        .map(|(weight, factor)| weight * factor)
        .sum()
}

impl Belief {
    /// `record` says of each day from `first_day` on whether the job ran, if that is known. It also
    /// returns the logarithm of the record's chance.
    pub fn after(first_day: i64, record: &[Option<bool>]) -> (Self, f64) {
        let regular_share = 1.0 - IRREGULAR_PRIOR.iter().sum::<f32>();
        let prior_of = |(recurrence, prior): &(Recurrence, f32)| {
            let due_prior = if recurrence.pattern.is_working_week() {
                WORKING_WEEK_PRIOR
            } else {
                DUE_PRIOR
            };
            by_rate(|due, other| regular_share * prior * due_prior[due] * OTHER_PRIOR[other])
        };
        let priors: Vec<ByRate> = RECURRENCES.iter().map(prior_of).collect();
        let mut regular = priors.clone();
        let mut irregular = IRREGULAR_PRIOR;
        let mut log_chance = 0.0;
        // The weights are brought back to a sum of 1 with the next day's change.
        let mut total = 1.0;
        for (day, ran) in (first_day..).zip(record) {
            let fit = |rate: f32| ran.map_or(1.0, |ran| if ran { rate } else { 1.0 - rate });
            let fits = [
                by_rate(|_, other| fit(OTHER_RATES[other])),
                by_rate(|due, _| fit(DUE_RATES[due])),
            ];
            let around = Date::around(day);
            let kept = (1.0 - HAZARD) / total;
            let mut sums = [0.0; RATES];
            for ((weights, priors), (recurrence, _)) in
                regular.iter_mut().zip(&priors).zip(RECURRENCES.iter())
            {
                let fits = &fits[usize::from(recurrence.holds(&around))];
                for rate in 0..RATES {
                    weights[rate] = (kept * weights[rate] + HAZARD * priors[rate]) * fits[rate];
                    sums[rate] += weights[rate];
                }
            }
            for (rate, weight) in irregular.iter_mut().enumerate() {
                *weight =
                    (kept * *weight + HAZARD * IRREGULAR_PRIOR[rate]) * fit(IRREGULAR_RATES[rate]);
            }
            total = sums.iter().chain(&irregular).sum();
            log_chance += f64::from(total).ln();
        }
        let next_day = first_day + record.len() as i64;
        (
            Self::summary(&regular, &irregular, total, next_day),
            log_chance,
        )
    }

    fn summary(regular: &[ByRate], irregular: &[f32; 4], total: f32, next_day: i64) -> Self {
        let due_rates = by_rate(|due, _| DUE_RATES[due]);
        let other_rates = by_rate(|_, other| OTHER_RATES[other]);
        let state = |(weights, (recurrence, _)): (&ByRate, &(Recurrence, f32))| {
            let weight: f32 = weights.iter().sum();
            State {
                weight: weight / total,
                recurrence: *recurrence,
                due_rate: dot(weights, &due_rates) / weight,
                other_rate: dot(weights, &other_rates) / weight,
            }
        };
        let mut states: Vec<State> = regular.iter().zip(RECURRENCES.iter()).map(state).collect();
        let by_irregular_rate = irregular.iter().zip(IRREGULAR_RATES);
        states
            .extend(by_irregular_rate.map(|(weight, rate)| State::irregular(weight / total, rate)));
        states.sort_by(|a, b| b.weight.total_cmp(&a.weight));

        let others = states.split_off(KEPT_STATES);
        let week: Vec<[Date; 3]> = (next_day..next_day + 7).map(Date::around).collect();
        let weight: f32 = others.iter().map(|state| state.weight).sum();
        let weekly_runs = |state: &State| {
            state.weight * week.iter().map(|day| state.chance(day) as f32).sum::<f32>()
        };
        states.push(State::irregular(
            weight,
            others.iter().map(weekly_runs).sum::<f32>() / 7.0 / weight,
        ));
        states.shrink_to_fit();
        Self(states)
    }

    pub fn chance(&self, around: &[Date; 3]) -> f64 {
        self.0
            .iter()
            .map(|state| f64::from(state.weight) * state.chance(around))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::weekday;

    const MONDAY: i64 = 20_003;

    /// On the day after `days` days from a Monday.
    fn chance(days: i64, ran: impl Fn(i64) -> bool) -> f64 {
        let record: Vec<Option<bool>> = (0..days).map(|day| Some(ran(day))).collect();
        Belief::after(MONDAY, &record)
            .0
            .chance(&Date::around(MONDAY + days))
    }

    #[test]
    fn weekday_job_is_due_on_monday_and_after_a_holiday_but_not_on_saturday() {
        let works = |day: i64| weekday(MONDAY + day) < 5;
        assert!(chance(28, works) > 0.9);
        assert!(chance(26, works) < 0.05);
        assert!(chance(31, |day| works(day) && day != 30) > 0.8);
    }

    #[test]
    fn job_is_believed_to_have_begun_or_stopped_after_a_few_days() {
        assert!(chance(30, |day| day >= 26) > 0.75);
        assert!(chance(30, |day| day < 26) < 0.2);
        assert!(chance(30, |day| day != 29) > 0.8);
    }
}
