//! A fitted hit-ratio model with its errors.
//!
//! A forecast of a window uses nothing from it. Quantiles come from errors on windows that the
//! model was not fitted to.

use serde::{Deserialize, Serialize};

use super::{
    Choice, FitError, Levels,
    cache::AnyCacheModel,
    named::{Knots, error_quantiles, logistic},
};
use crate::series::cache::CacheWindow;

/// The leads, in windows, whose errors are measured. Later leads take the last one's.
const MEASURED_LEADS: [usize; 5] = [0, 1, 3, 7, 15];
/// The newest share of the windows, on which errors are measured, and the most origins among them.
const HELD_OUT_SHARE: f64 = 0.35;
const MAX_ORIGINS: usize = 300;

pub fn with_hits(windows: &[CacheWindow]) -> usize {
    windows
        .iter()
        .filter(|window| window.hits.is_some())
        .count()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CacheForecaster {
    model: AnyCacheModel,
    /// For each measured lead, with hits visible and with them hidden.
    errors: [Vec<Knots>; 2],
}

/// The quantiles of a model's errors on `windows[from..]`, for each measured lead.
fn measure(
    model: &AnyCacheModel,
    windows: &[CacheWindow],
    shown: &[CacheWindow],
    from: usize,
) -> Vec<Knots> {
    let mut errors = vec![Vec::new(); MEASURED_LEADS.len()];
    for origin in (from.max(1)..windows.len()).rev().take(MAX_ORIGINS) {
        let forecast = model.predict(
            &shown[..origin],
            MEASURED_LEADS[MEASURED_LEADS.len() - 1] + 1,
        );
        for (errors, lead) in errors.iter_mut().zip(MEASURED_LEADS) {
            let outcome = windows.get(origin + lead).and_then(CacheWindow::hit_ratio);
            errors.extend(outcome.map(|outcome| ((outcome - forecast[lead]) as f32, 1.0)));
        }
    }
    let quantiles = |errors: &Vec<(f32, f32)>| error_quantiles(errors, errors.len() as f64);
    errors.iter().map_while(quantiles).collect()
}

impl CacheForecaster {
    pub fn fit(choice: &Choice, windows: &[CacheWindow]) -> Result<Self, FitError> {
        let mut model = choice.build_for_cache().map_err(FitError::Choice)?;
        let needed = model.get().min_history();
        let present = with_hits(windows);
        if present < needed {
            return Err(FitError::FewWindows {
                model: choice.name.clone(),
                needed,
                present,
            });
        }
        // Windows after the last with hits can neither teach nor test.
        let windows = &windows[..windows
            .iter()
            .rposition(|window| window.hits.is_some())
            .map_or(0, |last| last + 1)];
        let split = windows.len() - (windows.len() as f64 * HELD_OUT_SHARE).ceil() as usize;
        let mut errors = [Vec::new(), Vec::new()];
        if 2 * with_hits(&windows[..split]) >= needed.max(1) {
            model.fit(&windows[..split]);
            let mut hidden = windows.to_vec();
            hidden[split..]
                .iter_mut()
                .for_each(|window| window.hits = None);
            errors = [windows, &hidden].map(|shown| measure(&model, windows, shown, split));
        }
        model.fit(windows);
        Ok(Self { model, errors })
    }

    /// The expected hit ratio and its quantiles, for each of the `count` windows after `recent`.
    pub fn forecast(
        &self,
        recent: &[CacheWindow],
        count: usize,
        levels: &Levels,
    ) -> Vec<(f64, Vec<f64>)> {
        let errors =
            &self.errors[usize::from(recent.last().is_none_or(|last| last.hits.is_none()))];
        let estimate = |(lead, ratio): (usize, f64)| {
            let measured = MEASURED_LEADS.partition_point(|known| *known < lead);
            // With no error measured yet, a miss of a tenth is taken to be typical.
            let knots = errors
                .get(measured)
                .or(errors.last())
                .copied()
                .unwrap_or_else(|| logistic(0.1));
            (
                ratio,
                levels
                    .read(&knots)
                    .map(|error| (ratio + error).clamp(0.0, 1.0))
                    .collect(),
            )
        };
        self.model
            .predict(recent, count)
            .into_iter()
            .enumerate()
            .map(estimate)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{series::cache::Hits, testing::gaussian};

    /// Windows whose hit ratio follows the share of distinct objects in the window before.
    fn windows(features: impl Fn(f64) -> [f64; 4]) -> Vec<CacheWindow> {
        let mut noise = gaussian(3);
        let mut driver = 0.0;
        let window = |number: u64| {
            let ratio = 0.5 + 0.08 * driver + 0.01 * noise();
            driver = 0.7 * driver + 0.7 * noise();
            CacheWindow {
                number,
                features: features(driver),
                hits: Some(Hits {
                    ratio,
                    closing: [ratio; 3],
                }),
                ..CacheWindow::default()
            }
        };
        (0..400).map(window).collect()
    }

    fn error(choice: &Choice, windows: &[CacheWindow], shown: &[CacheWindow]) -> f64 {
        let fitted = CacheForecaster::fit(choice, &windows[..300]).unwrap();
        let miss = |at: usize| {
            fitted.forecast(&shown[..at], 1, &Levels::new(&[]))[0].0
                - windows[at].hit_ratio().unwrap()
        };
        ((300..400).map(|at| miss(at).powi(2)).sum::<f64>() / 100.0).sqrt()
    }

    #[test]
    fn constant_collinear_and_huge_features_do_not_break_a_fit() {
        let hard: [fn(f64) -> [f64; 4]; 3] = [
            |x| [7.0, 0.0, 0.5 + 0.1 * x, 1e19],
            |x| [10.0 + x; 4],
            |x| [1e19, 1e37 * (9.0 + x), 0.5, 1e21 * (9.0 + x)],
        ];
        for features in hard {
            let windows = windows(features);
            let last = error(&Choice::named("last", &[]), &windows, &windows);
            for name in ["smcp", "auto"] {
                assert!(
                    error(&Choice::named(name, &[]), &windows, &windows) < 0.5 * last,
                    "{name}"
                );
            }
        }
    }

    #[test]
    fn open_loop_follows_the_requests_when_hits_are_hidden() {
        let windows = windows(|x| [100.0, 1.0, 0.5 + 0.1 * x, 1e6]);
        let hidden: Vec<_> = windows
            .iter()
            .map(|window| CacheWindow {
                hits: None,
                ..*window
            })
            .collect();
        for choice in [
            Choice::named("smcp", &[]),
            Choice::named("smcp", &[("search", "true")]),
            Choice::default(),
        ] {
            assert!(error(&choice, &windows, &hidden) < 0.03, "{choice:?}");
        }
        let open = Choice::named("smcp", &[("loop", "open")]);
        assert_eq!(
            error(&open, &windows, &windows),
            error(&open, &windows, &hidden)
        );
    }
}
