//! Keeps the findings on risks current.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};

use super::{
    RiskQuestion, call_time,
    finding::{Finding, KnownCrossing, Limit, Version},
};
use crate::{
    engine::{
        Result,
        forecast::Snapshot,
        local::{LocalStore, Series},
        workers::{StopSignal, yield_to_serving},
    },
    store::SeriesId,
};

/// The background works in turns of this length, and rests so many times as long after each.
const TURN: Duration = Duration::from_millis(50);
const REST_FACTOR: u32 = 3;
const BETWEEN_SWEEPS: Duration = Duration::from_secs(5);
/// It also follows so many of the latest other questions, each for this long after it was asked.
const MAX_FOLLOWED: usize = 4;
const FOLLOWED_FOR: Duration = Duration::from_secs(3600);

pub type Findings = HashMap<SeriesId, Finding, foldhash::fast::RandomState>;

/// The more urgent is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    /// There are newer observations. The finding that was trained longest ago goes first.
    Follow(Reverse<i64>),
    /// There is no finding from the fit of this time. The newest fit goes first, so that a call
    /// reflects the Train before it.
    Judge(i64),
}

impl Need {
    fn of(known: Option<Version>, present: Version) -> Option<Self> {
        match known {
            Some(known) if known == present => None,
            Some(known)
                if (known.trained_at_ms, known.revision)
                    == (present.trained_at_ms, present.revision) =>
            {
                Some(Self::Follow(Reverse(known.trained_at_ms)))
            }
            _ => Some(Self::Judge(present.trained_at_ms)),
        }
    }
}

#[derive(Default)]
pub struct Watch {
    findings: Mutex<Findings>,
    followed: Mutex<VecDeque<(RiskQuestion, Instant)>>,
}

/// Those of the `questions`' limits that the series may reach.
fn limits_within_reach<'a>(
    series: &'a Series,
    finding: &'a Finding,
    questions: &'a [RiskQuestion],
) -> impl Iterator<Item = Limit> + 'a {
    let limits = questions
        .iter()
        .filter_map(|question| question.limit_of(series, finding.scale));
    limits.filter(|limit| finding.may_reach(*limit))
}

impl Watch {
    pub fn findings(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock()
    }

    fn need(&self, series: &Series, questions: &[RiskQuestion]) -> Option<Need> {
        questions
            .iter()
            .find(|question| question.is_about(series))?;
        let present = Version::of(&series.live.lock())?;
        let findings = self.findings();
        let Some(finding) = findings.get(&series.id) else {
            return Need::of(None, present);
        };
        let of_crossings = limits_within_reach(series, finding, questions)
            .map(|limit| Need::of(finding.crossing(limit).map(|known| known.version), present));
        of_crossings.fold(Need::of(Some(finding.version), present), Option::max)
    }

    /// The most urgent first.
    fn outdated<'a>(
        &self,
        all: &'a [Arc<Series>],
        questions: &[RiskQuestion],
    ) -> Vec<(Need, &'a Series)> {
        let with_need = |series: &'a Arc<Series>| Some((self.need(series, questions)?, &**series));
        let mut outdated: Vec<_> = all.iter().filter_map(with_need).collect();
        outdated.sort_unstable_by_key(|(need, _)| Reverse(*need));
        outdated
    }

    fn judge(&self, series: &Series, questions: &[RiskQuestion]) -> Result<()> {
        let mut live = series.live.lock();
        let Some((version, snapshot)) =
            Version::of(&live).zip(Snapshot::of_auto(series, &mut live))
        else {
            return Ok(());
        };
        drop(live);

        let known = self.findings().get(&series.id).map(|known| known.version);
        if known != Some(version) {
            let mut finding = Finding::of(series, &snapshot, version)?;
            let mut findings = self.findings();
            if let Some(older) = findings.remove(&series.id) {
                finding.take_crossings_of(older);
            }
            findings.insert(series.id, finding);
        }
        let outdated_limits = |finding: &Finding| -> Vec<Limit> {
            limits_within_reach(series, finding, questions)
                .filter(|limit| finding.crossing(*limit).map(|own| own.version) != Some(version))
                .collect()
        };
        let limits = self.findings().get(&series.id).map(outdated_limits);
        for limit in limits.unwrap_or_default() {
            let crossing = KnownCrossing::of(&snapshot, version, limit)?;
            if let Some(finding) = self.findings().get_mut(&series.id) {
                finding.keep(
                    crossing,
                    RiskQuestion::default().limit_of(series, finding.scale),
                );
            }
        }
        Ok(())
    }

    fn judge_or_log(&self, series: &Series, questions: &[RiskQuestion]) {
        if let Err(error) = self.judge(series, questions) {
            tracing::warn!(%error, series = %series.key, "cannot judge it");
        }
    }

    fn follow(&self, question: &RiskQuestion) {
        let mut followed = self.followed.lock();
        followed.retain(|(known, _)| known != question);
        followed.push_front((question.clone(), Instant::now()));
        followed.truncate(MAX_FOLLOWED);
    }

    pub fn refresh_for_call(
        &self,
        chosen: &[Arc<Series>],
        question: &RiskQuestion,
        asked_at: Instant,
    ) {
        if *question != RiskQuestion::default() {
            self.follow(question);
        }
        let questions = std::slice::from_ref(question);
        for (need, series) in self.outdated(chosen, questions) {
            if asked_at.elapsed() > call_time(chosen.len(), matches!(need, Need::Judge(_))) {
                break;
            }
            self.judge_or_log(series, questions);
        }
    }

    fn background_questions(&self) -> Vec<RiskQuestion> {
        let mut followed = self.followed.lock();
        followed.retain(|(_, asked_at)| asked_at.elapsed() < FOLLOWED_FOR);
        let asked = followed.iter().map(|(question, _)| question.clone());
        asked.chain([RiskQuestion::default()]).collect()
    }

    /// The body of the background thread. It works a quarter of the time at most.
    pub fn keep_current(&self, local: &LocalStore, stop: &StopSignal) {
        yield_to_serving();
        while stop.rest(BETWEEN_SWEEPS) {
            let mut turn_began = Instant::now();
            let all = local.registry.all();
            let existing: HashSet<SeriesId> = all.iter().map(|series| series.id).collect();
            self.findings().retain(|id, _| existing.contains(id));
            let questions = self.background_questions();
            for (_, series) in self.outdated(&all, &questions) {
                self.judge_or_log(series, &questions);
                let worked = turn_began.elapsed();
                if worked > TURN {
                    if !stop.rest(REST_FACTOR * worked) {
                        return;
                    }
                    turn_began = Instant::now();
                }
            }
        }
    }
}
