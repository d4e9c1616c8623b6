//! Building keys, and converting them to and from the checked form.

use super::{Pair, SeriesKey, series_key};
use crate::series::{self, KeyError, Subject};

impl SeriesKey {
    /// A metric of a server, pod or whole service.
    pub fn host(host: impl Into<String>, metric: impl Into<String>) -> Self {
        Self {
            subject: Some(series_key::Subject::Host(host.into())),
            metric: metric.into(),
        }
    }

    /// A metric of a provider as one client experiences it.
    pub fn pair(
        client: impl Into<String>,
        provider: impl Into<String>,
        metric: impl Into<String>,
    ) -> Self {
        let pair = Pair {
            client: client.into(),
            provider: provider.into(),
        };
        Self {
            subject: Some(series_key::Subject::Pair(pair)),
            metric: metric.into(),
        }
    }

    /// A web cache's hit ratio.
    pub fn cache(cache: impl Into<String>) -> Self {
        Self {
            subject: Some(series_key::Subject::Cache(cache.into())),
            metric: series::cache::HIT_RATIO.to_owned(),
        }
    }

    pub(crate) fn of(subject: Subject<'_>, metric: &str) -> Self {
        match subject {
            Subject::Host(host) => Self::host(host, metric),
            Subject::Pair { client, provider } => Self::pair(client, provider, metric),
            Subject::Cache(cache) => Self {
                metric: metric.into(),
                ..Self::cache(cache)
            },
        }
    }

    pub(crate) fn from_checked(key: &series::SeriesKey) -> Self {
        Self::of(key.subject(), key.metric())
    }

    pub(crate) fn borrowed_subject(&self) -> Option<Subject<'_>> {
        Some(match self.subject.as_ref()? {
            series_key::Subject::Host(host) => Subject::Host(host),
            series_key::Subject::Pair(Pair { client, provider }) => {
                Subject::Pair { client, provider }
            }
            series_key::Subject::Cache(cache) => Subject::Cache(cache),
        })
    }

    pub(crate) fn checked(&self) -> Result<series::SeriesKey, KeyError> {
        series::SeriesKey::new(
            self.borrowed_subject().ok_or(KeyError::NoSubject)?,
            &self.metric,
        )
    }
}
