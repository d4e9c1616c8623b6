//! Keeps pages of other sites from using a visitor's browser against the server.

use std::net::IpAddr;

use http::{
    HeaderName, HeaderValue, Method, Request, Version,
    header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN, USER_AGENT},
    uri::Authority,
};
use tonic::Status;
use tower_http::cors::CorsLayer;

/// Checks that `text` is a scheme and a host with nothing after them, as a browser states a page's
/// origin.
pub fn parse_origin(text: &str) -> Result<String, String> {
    let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
    match origin.split_once("://") {
        Some((scheme @ ("http" | "https"), host))
            if host.parse::<Authority>().is_ok() && !host.contains(['*', '@']) =>
        {
            Ok(origin
                .strip_suffix(if scheme == "http" { ":80" } else { ":443" })
                .unwrap_or(&origin)
                .to_owned())
        }
        _ => Err(format!(
            "{text:?} is not an origin; write it like https://app.example"
        )),
    }
}

pub struct OriginPolicy {
    pub allowed_origins: Vec<String>,
    /// Neither TLS nor a token stands in the way of a site that points its own name at the server's
    /// address.
    pub open_to_rebinding: bool,
    pub is_loopback: bool,
}

fn authority_of(origin: &str) -> &str {
    origin.split_once("://").map_or("", |parts| parts.1)
}

/// Whether no outsider can decide where `host` leads.
fn is_fixed(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}

impl OriginPolicy {
    pub fn check<B>(&self, request: &Request<B>) -> Result<(), Status> {
        let header = |name| {
            request
                .headers()
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        let origin = header(ORIGIN);
        if origin.is_some_and(|origin| self.allowed_origins.iter().any(|allowed| allowed == origin))
        {
            return Ok(());
        }
        let host = header(HOST)
            .or(request.uri().authority().map(Authority::as_str))
            .unwrap_or_default();
        if origin.is_some_and(|origin| !authority_of(origin).eq_ignore_ascii_case(host)) {
            return Err(Status::permission_denied(
                "pages of other sites may not call this server; see --allowed-origins",
            ));
        }
        // Without TLS, browsers speak only HTTP/1. Beyond loopback, scrapers and the like call by
        // name too.
        let may_be_browser = request.version() < Version::HTTP_2
            && (self.is_loopback
                || origin.is_some()
                || header(USER_AGENT).is_some_and(|agent| agent.starts_with("Mozilla/")));
        let is_listed = || {
            self.allowed_origins
                .iter()
                .any(|allowed| authority_of(allowed).eq_ignore_ascii_case(host))
        };
        if self.open_to_rebinding
            && may_be_browser
            && !host.is_empty()
            && !is_fixed(host)
            && !is_listed()
        {
            return Err(Status::permission_denied(
                "without tokens or TLS, call the server by its IP address or as \
                 localhost, or add this name to --allowed-origins",
            ));
        }
        Ok(())
    }

    pub fn cors(&self) -> CorsLayer {
        let names = |names: &[&'static str]| {
            names
                .iter()
                .map(|name| HeaderName::from_static(name))
                .collect::<Vec<_>>()
        };
        CorsLayer::new()
            .allow_origin(
                self.allowed_origins
                    .iter()
                    .filter_map(|origin| HeaderValue::from_str(origin).ok())
                    .collect::<Vec<_>>(),
            )
            .allow_methods([Method::POST])
            .allow_headers(
                [
                    vec![AUTHORIZATION, CONTENT_TYPE],
                    names(&["grpc-timeout", "x-grpc-web", "x-user-agent"]),
                ]
                .concat(),
            )
            .expose_headers(names(&["grpc-status", "grpc-message"]))
            .max_age(std::time::Duration::from_secs(600))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn origins_are_put_as_browsers_state_them() {
        assert_eq!(
            parse_origin("HTTPS://App.example:443/").unwrap(),
            "https://app.example"
        );
        assert_eq!(
            parse_origin("http://[::1]:8080").unwrap(),
            "http://[::1]:8080"
        );
        for wrong in [
            "*",
            "null",
            "app.example",
            "https://*.example",
            "https://app.example/page",
            "https://",
        ] {
            assert!(parse_origin(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn exposed_server_without_tokens_takes_any_name_from_scrapers_but_not_from_browsers() {
        let origins = OriginPolicy {
            allowed_origins: Vec::new(),
            open_to_rebinding: true,
            is_loopback: false,
        };
        let from = |agent: &str| {
            origins.check(
                &Request::get("/metrics")
                    .header(HOST, "loadcast:50051")
                    .header(USER_AGENT, agent)
                    .body(())
                    .unwrap(),
            )
        };
        assert!(from("Prometheus/2.42").is_ok() && from("Mozilla/5.0").is_err());
    }
}
