//! Conversions between messages and the engine's types that several services need.

use prost_types::Duration;
use tonic::Status;

use crate::{
    analysis::Basis,
    engine::{self, Error, Question},
    models::{Choice, Estimate, Side},
    proto::{
        self, CrossingDirection,
        time::{duration, duration_ms, timestamp},
    },
    series::{KeyError, SeriesKey, time::MAX_DURATION_MS},
};

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => Self::invalid_argument(message),
            Error::NotFound(message) => Self::not_found(message),
            Error::Precondition(message) => Self::failed_precondition(message),
            Error::Exhausted(message) => Self::resource_exhausted(message),
            Error::Unavailable(message) => Self::unavailable(message),
            Error::Damaged(message) => Self::data_loss(message),
            Error::Internal(message) => Self::internal(message),
        }
    }
}

pub fn key(key: Option<&proto::SeriesKey>) -> engine::Result<SeriesKey> {
    Ok(key.ok_or(KeyError::NoSubject)?.checked()?)
}

/// An unset or zero duration means the default.
pub fn span_ms(field: &str, span: Option<Duration>) -> engine::Result<Option<i64>> {
    match span.map(duration_ms) {
        None | Some(0) => Ok(None),
        Some(span_ms @ 1..=MAX_DURATION_MS) => Ok(Some(span_ms)),
        Some(span_ms) => Err(Error::Invalid(format!(
            "{field} is {}s; give a positive duration, below a century",
            span_ms / 1000
        ))),
    }
}

pub fn side(direction: i32) -> engine::Result<Option<Side>> {
    match CrossingDirection::try_from(direction) {
        Ok(CrossingDirection::Unspecified) => Ok(None),
        Ok(CrossingDirection::Rising) => Ok(Some(Side::Above)),
        Ok(CrossingDirection::Falling) => Ok(Some(Side::Below)),
        Err(_) => Err(Error::Invalid(format!("direction {direction} is unknown"))),
    }
}

pub fn direction(side: Side) -> CrossingDirection {
    match side {
        Side::Above => CrossingDirection::Rising,
        Side::Below => CrossingDirection::Falling,
    }
}

pub fn choice(model: Option<proto::ModelSpec>) -> Choice {
    model
        .map(|model| Choice {
            name: model.name,
            parameters: model.parameters,
        })
        .unwrap_or_default()
}

pub fn question(model: Option<proto::ModelSpec>, levels: &[f64]) -> engine::Result<Question> {
    Question::new(choice(model), levels)
}

pub fn estimates(estimates: Vec<Estimate>) -> Vec<proto::Estimate> {
    estimates.into_iter().map(proto::Estimate::of).collect()
}

pub fn basis(basis: Basis) -> proto::Basis {
    proto::Basis {
        origin: Some(timestamp(basis.origin_ms)),
        age: Some(duration(basis.age_ms)),
        models: basis
            .models
            .into_iter()
            .map(|(name, weight)| proto::ModelWeight {
                name: name.into_owned(),
                weight,
            })
            .collect(),
        trained_at: basis.trained_at_ms.map(timestamp),
        warnings: basis.warnings,
        schedules: basis.schedules,
        events: basis.events,
    }
}

pub fn summary(summary: engine::Summary) -> proto::SeriesSummary {
    proto::SeriesSummary {
        full_scale: None,
        key: Some(proto::SeriesKey::from_checked(&summary.key)),
        observation_count: summary.count,
        first_time: Some(timestamp(summary.first_ms)),
        last_time: Some(timestamp(summary.last_ms)),
        step: Some(duration(summary.step_ms)),
        trained_at: summary.trained_at_ms.map(timestamp),
        retention: Some(duration(summary.retention_ms)),
        unit: summary.unit,
    }
}
