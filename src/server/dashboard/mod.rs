//! The dashboard's files. They hold no data, so they take no token; the page asks the API like any
//! other client.

use axum::{Router, routing::get};
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};

/// Only the page's own files run, no string can become markup, and no other page can frame it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
     connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[("/", include_str!("index.html")), $((concat!("/dashboard/", $name), include_str!($name))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "api.js",
    "app.js",
    "attention.js",
    "backtest.js",
    "capacity.js",
    "chart.js",
    "dom.js",
    "format.js",
    "horizons.js",
    "hosts.js",
    "icon.svg",
    "links.js",
    "list.js",
    "outlook.js",
    "past.js",
    "providers.js",
    "ranking.js",
    "scaler.js",
    "series.js",
    "style.css",
    "vendor/uplot-LICENSE.txt",
    "vendor/uplot.css",
    "vendor/uplot.js",
];

fn media_type(path: &str) -> &'static str {
    match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("txt") => "text/plain; charset=utf-8",
        _ => "text/html; charset=utf-8",
    }
}

pub fn has(path: &str) -> bool {
    FILES.iter().any(|file| file.0 == path)
}

pub fn add_to(router: Router) -> Router {
    FILES.iter().fold(router, |router, &(path, text)| {
        let headers = [
            (CONTENT_TYPE, media_type(path)),
            (CONTENT_SECURITY_POLICY, POLICY),
            (CACHE_CONTROL, "no-cache"),
            (REFERRER_POLICY, "same-origin"),
        ];
        router.route(path, get(move || std::future::ready((headers, text))))
    })
}
