//! The experts of each gate, and the past forecasts that they are judged by.
//!
//! The weights refer to positions in these lists, so a change here takes a new training.

use super::{
    analogues::Outcome,
    profile::{Cycle, Seasonal, Summary},
    rule::{
        Rule::{self, *},
        Slope::*,
    },
};

/// The profiles that the step gate reads from tables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tabled {
    HourMedian,
    HourMean,
    HourUpper,
    DayMedian,
    SmoothDay,
    SmoothDayAndHour,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    /// No cycle: rules work on the values themselves.
    Plain,
    Seasonal(Seasonal),
    Tabled(Tabled),
}

/// Experts that share a profile.
#[derive(Debug)]
pub struct Family {
    /// What its weight is reported as.
    name: &'static str,
    pub profile: Profile,
    pub rules: &'static [Rule],
}

/// Trials are most of the cost of a forecast. Those of the long run are made only at a training.
pub const RECENT_TRIALS: usize = 5;
pub const LONG_RUN_TRIALS: usize = 3;

#[derive(Debug)]
pub struct Roster {
    /// The plain family comes first.
    pub families: &'static [Family],
    /// A usual value and an upper one, whose distance says how much a phase varies between cycles.
    pub variation: [Profile; 2],
    /// At each forecast, the experts are tried from so many slots back, for `trial_reach` at most.
    pub trial_origins: [usize; RECENT_TRIALS],
    pub trial_reach: usize,
    /// The slots that those trials and their rules read of a profile.
    pub lookback: usize,
    /// At each training they are tried from many origins within this many slots, at these leads.
    pub long_run: usize,
    pub long_run_leads: [&'static [usize]; LONG_RUN_TRIALS],
    /// The most slots that an autoregression is fitted to.
    pub regressed: usize,
    /// A typical lead. Each expert's forecast for it is part of how the expert is shown.
    pub typical_lead: usize,
    pub longest_found_cycle: usize,
}

const fn seasonal(cycle: Cycle, summary: Summary, cycles: usize) -> Profile {
    Profile::Seasonal(Seasonal::new(cycle, summary, cycles))
}

const fn family(name: &'static str, profile: Profile, rules: &'static [Rule]) -> Family {
    Family {
        name,
        profile,
        rules,
    }
}

pub const STEP_EXPERTS: usize = 48;
pub const HOUR_EXPERTS: usize = 72;

#[rustfmt::skip]
pub static BY_STEP: Roster = Roster {
    families: &[
        family("mean", Profile::Plain, &[
            Mean(1), Mean(2), Mean(4), Mean(8), Mean(16), Mean(32), Mean(96), Mean(288),
            Median(3), Median(7), Median(20), Median(64), Line(4), Line(12), Line(48),
            MeanSinceBreak(48), LineSinceBreak(48), Trend(BySlot(48), 1),
            Autoregression(64), AutoregressionOfChanges(128),
            Analogue(Outcome::Mean), Analogue(Outcome::Median),
        ]),
        family("short-cycle", seasonal(Cycle::Found, Summary::Median, 7), &[
            AsItIs, Mean(1), Mean(4), Median(16),
        ]),
        family("short-cycle", seasonal(Cycle::Found, Summary::Mean, 1), &[AsItIs]),
        family("hourly-profile", Profile::Tabled(Tabled::HourMedian), &[
            AsItIs, Mean(1), Mean(4), Median(16),
        ]),
        family("hourly-profile", Profile::Tabled(Tabled::HourMean), &[Mean(1), Mean(6), Mean(32)]),
        family("daily-profile", Profile::Tabled(Tabled::DayMedian), &[
            AsItIs, Mean(1), Mean(4), Median(16), Ratio(8),
        ]),
        family("daily-profile", Profile::Tabled(Tabled::SmoothDay), &[
            AsItIs, Mean(1), Mean(4), Mean(16), Ratio(6),
        ]),
        family("daily-profile", Profile::Tabled(Tabled::SmoothDayAndHour), &[
            Mean(2), Mean(12), Autoregression(26), AutoregressionOfChanges(32),
        ]),
    ],
    variation: [Profile::Tabled(Tabled::HourMean), Profile::Tabled(Tabled::HourUpper)],
    trial_origins: [1, 3, 6, 12, 24],
    trial_reach: 12,
    lookback: 56,
    long_run: 1024,
    long_run_leads: [&[0, 1], &[4, 8, 11], &[20, 40]],
    regressed: 4096,
    typical_lead: 8,
    longest_found_cycle: 128,
};

#[rustfmt::skip]
pub static BY_HOUR: Roster = Roster {
    families: &[
        family("mean", Profile::Plain, &[
            Mean(1), Mean(3), Mean(8), Mean(24), Mean(72), Mean(168), Mean(672),
            Median(5), Median(24), Median(72), Median(240),
            Line(2), Line(3), Line(5), Line(12), Line(30), Line(72), Line(168),
            MeanSinceBreak(168), LineSinceBreak(96), Trend(BySlot(24), 1), Trend(BySlot(168), 2),
            Trend(ByDay(7), 1), Trend(ThroughWeeks(8), 24), Autoregression(26),
            Analogue(Outcome::Mean), Analogue(Outcome::Median),
        ]),
        family("yesterday", seasonal(Cycle::Day, Summary::Mean, 1), &[
            AsItIs, Trend(ByDay(2), 0), Trend(ByDay(14), 0),
        ]),
        family("daily-profile", seasonal(Cycle::Day, Summary::Median, 7), &[
            AsItIs, Mean(1), Median(5), Median(24), Ratio(6), Ratio(36), Stretch(24), Line(10),
            MeanSinceBreak(96), RatioSinceBreak(96), LineSinceBreak(72),
            Trend(ByDay(7), 12), Trend(ByDay(21), 48),
        ]),
        family("daily-profile", seasonal(Cycle::Day, Summary::Mean, 14), &[
            AsItIs, Mean(3), Mean(24), Autoregression(26),
        ]),
        family("weekly-profile", seasonal(Cycle::DayOfItsType, Summary::Median, 14), &[
            AsItIs, Mean(1), Median(5), Median(24), Median(96), Ratio(24),
            MeanSinceBreak(96), RatioSinceBreak(96),
        ]),
        family("weekly-profile", seasonal(Cycle::DayOfItsType, Summary::Mean, 14), &[
            AsItIs, Mean(3), Mean(24),
        ]),
        family("weekly-profile", seasonal(Cycle::Week, Summary::Median, 4), &[
            AsItIs, Median(24), Ratio(48), Median(168),
            Trend(ByWeek(3), 72), Trend(ThroughWeeks(12), 72), Trend(ThroughWeeks(52), 168),
        ]),
        family("last-week", seasonal(Cycle::Week, Summary::Mean, 1), &[
            AsItIs, Trend(ThroughWeeks(4), 24),
        ]),
        family("found-cycle", seasonal(Cycle::Found, Summary::Median, 7), &[
            AsItIs, Mean(2), Median(24), Trend(ByFoundCycle(4), 24),
        ]),
        family("found-cycle", seasonal(Cycle::Found, Summary::Mean, 1), &[AsItIs]),
    ],
    variation: [seasonal(Cycle::Day, Summary::Mean, 14), seasonal(Cycle::Day, Summary::Upper, 14)],
    trial_origins: [1, 3, 8, 24, 120],
    trial_reach: 168,
    lookback: 264,
    long_run: 672,
    long_run_leads: [&[0, 2], &[5, 11, 17, 23], &[40, 85, 150, 330, 620]],
    regressed: 672,
    typical_lead: 23,
    longest_found_cycle: 280,
};

impl Roster {
    pub fn expert_count(&self) -> usize {
        self.families.iter().map(|family| family.rules.len()).sum()
    }

    /// What each expert's weight is reported as.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.families.iter().flat_map(|family| {
            family
                .rules
                .iter()
                .map(|rule| match (family.profile, rule) {
                    (_, Line(_) | LineSinceBreak(_) | Trend(..)) => "trend",
                    (_, MeanSinceBreak(_) | RatioSinceBreak(_)) => "new-level",
                    (Profile::Plain, Mean(1)) => "last",
                    (Profile::Plain, Median(_)) => "median",
                    (
                        Profile::Plain,
                        Autoregression(_) | AutoregressionOfChanges(_) | Analogue(_),
                    ) => "ar",
                    _ => family.name,
                })
        })
    }
}
