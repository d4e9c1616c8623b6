//! Every model by name. A new model is one file and one line in the list below.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::{
    Horizon, Model, Plan,
    cache::{self, AnyCacheModel, CacheEntry},
    entry::{AUTO_NAME, Entry, Input},
    medium_term::{es, holt_winters, local_time::LocalTime, lpp, sarima},
    parameters::{Arguments, Parameter},
    pattern::{bayes, hybrid, mean_rivals},
    short_term::{
        ar, arima, ema, ewma, last, linear, sma, spline, tar,
        tracker::{Tracked, Tracker},
        two_point,
    },
};
use crate::series::View;

macro_rules! register {
    ($($variant:ident($model:ty): [$($entries:path),*],)*) => {
        /// Any model, in a form that can be stored. Stored fits refer to positions in this list:
        /// add at its end.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum AnyModel {
            $($variant(Box<$model>),)*
        }

        impl AnyModel {
            fn get(&self) -> &dyn Model {
                match self { $(Self::$variant(model) => model.as_ref(),)* }
            }

            fn get_mut(&mut self) -> &mut dyn Model {
                match self { $(Self::$variant(model) => model.as_mut(),)* }
            }
        }

        $(impl From<$model> for AnyModel {
            fn from(model: $model) -> Self {
                Self::$variant(Box::new(model))
            }
        })*

        fn add_series_models(listings: &mut Vec<Listing>) {
            $($(listings.extend($entries.iter().map(Listing::of_series));)*)*
        }
    };
}

register! {
    Tracked(Tracked<AnyModel>): [],
    Last(last::Last): [last::ENTRIES],
    Sma(sma::Sma): [sma::ENTRIES],
    Ema(ema::Ema): [ema::ENTRIES],
    Spline(spline::Spline): [spline::ENTRIES],
    TwoPoint(two_point::TwoPoint): [two_point::ENTRIES],
    Tar(tar::Tar): [tar::ENTRIES],
    Ewma(ewma::Ewma): [ewma::ENTRIES],
    Ar(ar::Ar): [ar::ENTRIES],
    Arima(arima::Arima): [arima::ENTRIES],
    Linear(linear::Linear): [linear::ENTRIES],
    LocalTime(LocalTime<AnyModel>): [],
    Lpp(lpp::Lpp): [lpp::ENTRIES],
    Es(es::Es): [es::ENTRIES],
    HoltWinters(holt_winters::HoltWinters): [holt_winters::ENTRIES],
    Sarima(sarima::Sarima): [sarima::ENTRIES],
    Bayes(bayes::Bayes): [bayes::ENTRIES],
    MeanRival(mean_rivals::MeanRival): [mean_rivals::LAST, mean_rivals::ENTRIES, mean_rivals::AR],
    Hybrid(hybrid::Hybrid): [hybrid::ENTRIES],
}

/// Lets the models that wrap another hold any.
impl Model for AnyModel {
    fn name(&self) -> &'static str {
        self.get().name()
    }

    fn min_history(&self) -> usize {
        self.get().min_history()
    }

    fn lookback(&self) -> usize {
        self.get().lookback()
    }

    fn is_costly(&self) -> bool {
        self.get().is_costly()
    }

    fn fit(&mut self, past: View<'_>) {
        self.get_mut().fit(past);
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.get().predict(recent, out);
    }
}

type BuildForSeries = Box<dyn Fn(&Arguments, &Plan) -> AnyModel + Send + Sync>;

pub(super) enum Build {
    /// It is no [`Model`], and takes no parameters.
    Auto,
    Series(BuildForSeries),
    Cache(Box<dyn Fn(&Arguments) -> AnyCacheModel + Send + Sync>),
}

/// A model as callers see it.
pub struct Listing {
    pub name: &'static str,
    pub horizon: Horizon,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub(super) build: Build,
}

impl Listing {
    fn of_series<M: Into<AnyModel>>(entry: &'static Entry<M>) -> Self {
        let build = move |arguments: &Arguments, plan: &Plan| {
            let model: AnyModel = (entry.build)(arguments, plan).into();
            match entry.input {
                Input::Steps => model,
                Input::LocalClock => LocalTime(model).into(),
                Input::Tracked => match Tracker::from_arguments(arguments) {
                    Tracker::None => model,
                    tracker => Tracked {
                        tracker,
                        predictor: model,
                    }
                    .into(),
                },
            }
        };
        Self {
            name: entry.name,
            horizon: entry.horizon,
            summary: entry.summary,
            parameters: entry.parameters,
            build: Build::Series(Box::new(build)),
        }
    }

    fn of_cache<M>(entry: &'static CacheEntry<M>, store_as: fn(M) -> AnyCacheModel) -> Self {
        Self {
            name: entry.name,
            horizon: Horizon::Cache,
            summary: entry.summary,
            parameters: entry.parameters,
            build: Build::Cache(Box::new(move |arguments| {
                store_as((entry.build)(arguments))
            })),
        }
    }

    fn of_auto(horizon: Horizon) -> Self {
        Self {
            name: AUTO_NAME,
            horizon,
            summary: "Weighs simple experts by the present situation, with a learned gate",
            parameters: &[],
            build: Build::Auto,
        }
    }
}

static LISTINGS: LazyLock<Vec<Listing>> = LazyLock::new(|| {
    let mut listings =
        Vec::from([Horizon::Short, Horizon::Medium, Horizon::Pattern].map(Listing::of_auto));
    add_series_models(&mut listings);
    listings.extend(
        cache::auto::ENTRIES
            .iter()
            .map(|entry| Listing::of_cache(entry, AnyCacheModel::Auto)),
    );
    listings.extend(
        cache::smcp::ENTRIES
            .iter()
            .map(|entry| Listing::of_cache(entry, AnyCacheModel::Smcp)),
    );
    listings.extend(
        cache::rivals::ENTRIES
            .iter()
            .map(|entry| Listing::of_cache(entry, AnyCacheModel::Rival)),
    );
    listings
});

pub fn catalog() -> impl Iterator<Item = &'static Listing> {
    LISTINGS.iter()
}
