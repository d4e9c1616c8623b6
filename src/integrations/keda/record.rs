//! What each trigger was last told, as metrics.

use std::{collections::BTreeMap, sync::atomic::AtomicU64};

use parking_lot::Mutex;
use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

use super::Trigger;
use crate::{
    engine::{Scaling, now_ms},
    integrations::labels::{escaped, of_key},
    series::time::{MINUTE_MS, format_duration},
};

/// Further triggers are answered, but not recorded.
const MAX_TRIGGERS: usize = 2000;
/// KEDA asks every 30 s by default. A trigger that has been silent for this long is gone.
const KEPT_FOR_MS: i64 = 15 * MINUTE_MS;
/// The longest name that Kubernetes allows.
const NAME_CHARS: usize = 253;

type Labels = Vec<(&'static str, String)>;

struct Told {
    at_ms: i64,
    /// The answer, the present load and the forecast. Unset after an error.
    loads: Option<[f64; 3]>,
    is_predictive: bool,
}

#[derive(Default)]
pub struct Record(Mutex<BTreeMap<Labels, Told>>);

fn labels_of(trigger: &Trigger) -> Labels {
    let asked = &trigger.scaling;
    // A scrape has a label `namespace` of its own, and `quantile` belongs to summaries.
    let own = [
        (
            "object_namespace",
            format!("{:.NAME_CHARS$}", trigger.namespace),
        ),
        ("object", format!("{:.NAME_CHARS$}", trigger.object)),
        ("horizon", format_duration(asked.horizon_ms)),
        ("level", asked.level.to_string()),
        ("shadow", trigger.is_shadow.to_string()),
    ];
    let of_series = of_key(&asked.key).map(|(name, value)| (name, value.to_owned()));
    let labels = own.into_iter().chain(of_series);
    labels
        .map(|(name, value)| (name, escaped(&value)))
        .collect()
}

impl Record {
    /// `scaling` is unset after an error.
    pub(super) fn note(&self, trigger: &Trigger, scaling: Option<&Scaling>) {
        let told = Told {
            at_ms: now_ms(),
            loads: scaling.map(|own| [trigger.answer(*own).load, own.present, own.load]),
            is_predictive: scaling.is_some_and(|own| own.is_predictive),
        };
        let labels = labels_of(trigger);
        let mut all = self.0.lock();
        if all.len() >= MAX_TRIGGERS {
            all.retain(|_, other| told.at_ms - other.at_ms < KEPT_FOR_MS);
        }
        if all.len() < MAX_TRIGGERS || all.contains_key(&labels) {
            all.insert(labels, told);
        }
    }

    pub(super) fn add_to(&self, registry: &mut Registry) {
        let [answer, present, forecast, predictive] = [
            ("scaler_answer", "The load that a trigger last reported"),
            ("scaler_present", "The present load at that time"),
            (
                "scaler_forecast",
                "What it reported, or would have outside the shadow",
            ),
            (
                "scaler_predictive",
                "1 if that rests on a forecast from the whole history",
            ),
        ]
        .map(|(name, help)| {
            let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
            registry.register(name, help, family.clone());
            family
        });
        let now_ms = now_ms();
        let mut all = self.0.lock();
        all.retain(|_, told| now_ms - told.at_ms < KEPT_FOR_MS);
        for (labels, told) in all.iter() {
            let loads = told.loads.into_iter().flatten();
            for (family, load) in [&answer, &present, &forecast].into_iter().zip(loads) {
                family.get_or_create(labels).set(load);
            }
            (predictive.get_or_create(labels)).set(f64::from(told.is_predictive));
        }
    }
}
