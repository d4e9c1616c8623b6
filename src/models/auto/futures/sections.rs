//! The highest level of a future that events cut into sections.
//!
//! The peak gate speaks only of spans that start at the model's origin. So a section's peak is the highest
//! level of the forecast within it, plus as much as the gate's peaks lie above the forecast's over a
//! span of that length.

use std::ops::Range;

use super::{
    Futures,
    candidates::Survey,
    course::{EXPECTED, Levels, at_logit},
    runs::Runs,
};
use crate::{
    models::{
        auto::path::{Path, independent_score, rank_logits},
        events::Stretch,
    },
    series::time::step_end,
};

pub struct Section {
    /// In whole steps.
    stretch: Stretch,
    /// The highest levels from its start until each of these ends. There is at least one.
    highest: Vec<(i64, Levels)>,
    /// How long earlier sections of its kind were. Each step of them was another chance of a burst.
    earlier_ms: i64,
}

/// None where all is usual and the model has seen the newest step.
pub fn sections(path: &Path<'_>, survey: &Survey) -> Vec<Section> {
    if path.stretches.is_empty() && path.asked_ms.start == path.span_ms.start {
        return Vec::new();
    }
    let &Survey {
        step_ms, hold_ms, ..
    } = survey;
    let sign = survey.extreme.side.sign();
    let stretches = path.stretches.covering(path.asked_ms.clone());
    let mut sections: Vec<Section> = Vec::new();
    let mut start_ms = path.asked_ms.start;
    for (index, stretch) in stretches.iter().enumerate() {
        // A step that two share goes to the further one, which must also last through the hold to count.
        let end_ms = match stretches.get(index + 1) {
            Some(next) if sign * next.factor > sign * stretch.factor => {
                step_end(stretch.span_ms.end, step_ms) - 2 * step_ms + hold_ms
            }
            _ => step_end(stretch.span_ms.end - 1, step_ms),
        };
        if end_ms <= start_ms {
            continue;
        }
        let is_alike = |earlier: &&Section| {
            earlier.stretch.factor == stretch.factor
                && (earlier.stretch.shift_ms == 0) == (stretch.shift_ms == 0)
        };
        let earlier_ms = sections.iter().rfind(is_alike).map_or(0, |earlier| {
            earlier.earlier_ms + earlier.stretch.span_ms.end - earlier.stretch.span_ms.start
        });
        sections.push(Section {
            highest: survey
                .course
                .highest_within(start_ms + stretch.shift_ms..end_ms + stretch.shift_ms),
            stretch: Stretch {
                span_ms: start_ms..end_ms,
                ..*stretch
            },
            earlier_ms,
        });
        start_ms = end_ms;
    }
    sections
}

impl Futures<'_> {
    /// The background's highest level from a section's start until `end_ms`, before its factor.
    fn background_in(&self, section: &Section, future: Option<usize>, end_ms: i64) -> f64 {
        let Stretch {
            span_ms: Range { start, .. },
            shift_ms,
            ..
        } = section.stretch;
        let learnt_until_ms = self.path.span_ms.start;
        let from_the_origin = self.background_until(future, end_ms + shift_ms);
        if start == learnt_until_ms && shift_ms == 0 {
            return from_the_origin;
        }
        let reached = section
            .highest
            .partition_point(|(own_ms, _)| *own_ms < end_ms + shift_ms);
        let (_, highest) = &section.highest[reached.min(section.highest.len() - 1)];
        let Some(future) = future else {
            return highest[EXPECTED];
        };
        let logit = rank_logits()[future];
        let as_long_ms = learnt_until_ms + section.earlier_ms + end_ms - start;
        let excess = self.background_peak(future, as_long_ms)
            - at_logit(&self.survey.course.part(as_long_ms).highest, logit);
        (at_logit(highest, logit) + excess).min(from_the_origin)
    }

    /// Like [`Self::peak_until`], where there are sections.
    pub(super) fn peak_over_sections(&self, future: Option<usize>) -> impl Fn(i64) -> f64 {
        let all_runs = self.runs_of(future);
        let sign = self.side().sign();
        let of_section = move |section: &Section, runs: &Runs, end_ms: i64| {
            let stretch = &section.stretch;
            let factor = future.map_or(stretch.factor, |own| {
                stretch.factor_at(independent_score(own))
            });
            factor
                * (runs.peak(end_ms, self.background_in(section, future, end_ms))
                    + sign * stretch.offset)
        };
        // Each section's runs, and the peak before it.
        let mut known: Vec<(Runs, f64)> = Vec::with_capacity(self.sections.len());
        let mut peak = f64::NEG_INFINITY;
        for section in &self.sections {
            let Stretch {
                ref span_ms,
                shift_ms,
                ..
            } = section.stretch;
            let touching = all_runs.iter().copied().filter(|run| {
                run.start_ms < span_ms.end && run.end_ms() > span_ms.start - self.survey.hold_ms
            });
            let runs = Runs::new(
                touching.collect(),
                span_ms.start,
                &self.path,
                &self.survey,
                |end_ms| self.background_in(section, future, end_ms),
                |end_ms| self.level(future, end_ms + shift_ms),
            );
            let whole = of_section(section, &runs, span_ms.end);
            known.push((runs, peak));
            peak = peak.max(whole);
        }
        move |end_ms| {
            let index = self
                .sections
                .partition_point(|own| own.stretch.span_ms.end < end_ms);
            match self.sections.get(index).zip(known.get(index)) {
                Some((section, (runs, before))) => of_section(section, runs, end_ms).max(*before),
                None => peak,
            }
        }
    }
}
