//! Fits a cache's hit-ratio models, swaps them in and stores them.

use crate::{
    engine::{
        Result,
        local::{CacheFit, FittedCacheModel, LocalStore, Series},
    },
    models::{Choice, with_hits},
    series::cache::CacheWindow,
    store::Blob,
};

/// The models that a cache keeps fitted. A further one displaces the oldest that a caller named.
const MAX_MODELS: usize = 6;
/// `auto` and `smcp` come first, and always stay.
const STANDING_MODELS: usize = 2;

fn windows_and_fit(series: &Series) -> Option<(Vec<CacheWindow>, CacheFit)> {
    series
        .live
        .lock()
        .cache
        .as_ref()
        .map(|cache| (cache.log.windows.clone(), cache.fit.clone()))
}

/// Refits `auto`, `smcp` and the models that callers named. The caller holds the series'
/// `training`.
pub fn retrain(local: &LocalStore, series: &Series) {
    let Some((windows, mut fit)) = windows_and_fit(series) else {
        return;
    };
    let previous = std::mem::take(&mut fit.models);
    let mut choices = vec![Choice::default(), Choice::named("smcp", &[])];
    for model in &previous {
        if !choices.contains(&model.choice) {
            choices.push(model.choice.clone());
        }
    }
    let hits_are_hidden = windows.last().is_some_and(|last| last.hits.is_none());
    for choice in choices {
        // While hits are hidden, the examples only dwindle, and the model that saw the most of them
        // stays.
        let kept = previous.iter().find(|model| {
            hits_are_hidden && model.choice == choice && model.examples >= with_hits(&windows)
        });
        fit.models.extend(
            kept.cloned()
                .or_else(|| FittedCacheModel::fit(choice, &windows).ok()),
        );
    }
    fit.completed = windows.last().map_or(0, |last| last.number + 1);
    install(local, series, fit);
}

/// Fits a model that a caller named, and keeps it fitted from then on.
pub fn fit_named(local: &LocalStore, series: &Series, choice: Choice) -> Result<FittedCacheModel> {
    let _turn = series.training.lock();
    let (windows, mut fit) = windows_and_fit(series).unwrap_or_default();
    if let Some(model) = fit.models.iter().find(|model| model.choice == choice) {
        return Ok(model.clone());
    }
    let model = FittedCacheModel::fit(choice, &windows)?;
    if fit.models.len() >= MAX_MODELS {
        fit.models.remove(STANDING_MODELS);
    }
    fit.models.push(model.clone());
    install(local, series, fit);
    Ok(model)
}

pub fn restore(local: &LocalStore, series: &Series) {
    let mut live = series.live.lock();
    if let Some(cache) = &mut live.cache {
        cache.fit = local.load(series, Blob::CacheFit).unwrap_or_default();
        live.scoring.has_work = true;
    }
}

fn install(local: &LocalStore, series: &Series, mut fit: CacheFit) {
    let _io = series.io.lock();
    let mut live = series.live.lock();
    if live.deleted {
        return;
    }
    let Some(cache) = &mut live.cache else { return };
    fit.record = cache.fit.record;
    fit.record.forgive();
    // No window is scored by a model that has learnt from it.
    fit.scored_until = cache.fit.scored_until.max(fit.completed);
    cache.fit = fit.clone();
    drop(live);
    local.save(series, |database, writes| {
        database.put(Blob::CacheFit, series.id, &fit, writes)
    });
}
