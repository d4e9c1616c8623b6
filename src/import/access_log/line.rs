//! The lines of an access log: Squid's native format, CloudFront's, Nginx Proxy Manager's, or the common
//! and combined formats with or without a cache status among the fields after the size.

use crate::{
    import::{
        request::Logged,
        status::{Statuses, outcome},
        table::{parse_instant, split},
    },
    series::number::counted,
};

/// Unset for a line of another format.
type Parsed = Option<Result<Logged, String>>;

struct Request<'a> {
    time_ms: Result<i64, String>,
    method: &'a str,
    url: &'a str,
    /// The bytes that were asked for, if the log says.
    range: Option<&'a str>,
    status: &'a str,
    size: &'a str,
    hit: Option<bool>,
}

fn time_of(text: &str) -> Result<i64, String> {
    parse_instant(text).map_err(|_| format!("{text:?} is not a time"))
}

#[derive(Default)]
pub struct Parser {
    /// From a `#Fields:` line.
    titles: Vec<String>,
    /// Which field after the size held the last known cache status.
    status_place: Option<usize>,
    statuses: Statuses,
    unknown_ranges: u64,
}

impl Parser {
    fn logged(&mut self, request: Request<'_>) -> Result<Logged, String> {
        let Request {
            method,
            url,
            status,
            size,
            ..
        } = request;
        let time_ms = request.time_ms?;
        let size_bytes = match size {
            "-" => 0,
            size => size
                .parse()
                .map_err(|_| format!("the size {size:?} is not a number"))?,
        };
        let is_part = status == "206";
        let range = request.range.filter(|_| is_part);
        self.unknown_ranges += u64::from(is_part && range.is_none());
        // Another method is never answered from a cache, and so counts as another object.
        let object = match (method, range) {
            ("GET" | "HEAD", None) => url.to_owned(),
            ("GET" | "HEAD", Some(range)) => format!("{url} {range}"),
            _ => format!("{method} {url}"),
        };
        Ok(Logged {
            time_ms,
            object,
            size_bytes,
            hit: request.hit,
            storable: method == "GET"
                && (matches!(status, "200" | "203" | "301") || range.is_some()),
        })
    }

    /// `time elapsed client result/status bytes method URL ...`
    fn squid(&mut self, text: &str) -> Parsed {
        let fields: Vec<&str> = text.split_whitespace().take(7).collect();
        let [time, _, _, result, size, method, url] = fields[..] else {
            return None;
        };
        let seconds = time
            .parse::<f64>()
            .ok()
            .filter(|seconds| (0.0..1e11).contains(seconds))?;
        Some(self.logged(Request {
            time_ms: Ok((seconds * 1000.0).round() as i64),
            method,
            url,
            range: None,
            status: result.split_once('/')?.1,
            size,
            hit: Some(outcome(result)?),
        }))
    }

    /// Fields between tabs, under the titles of the `#Fields:` line.
    fn cloudfront(&mut self, text: &str) -> Parsed {
        let fields: Vec<&str> = text.split('\t').collect();
        let field = |title: &str| {
            let place = self.titles.iter().position(|known| known == title)?;
            fields.get(place).copied()
        };
        let given = |title: &str| field(title).filter(|text| *text != "-");
        let query = given("cs-uri-query")
            .map(|query| format!("?{query}"))
            .unwrap_or_default();
        let url = format!(
            "{}{}{query}",
            given("cs(Host)").unwrap_or_default(),
            given("cs-uri-stem")?
        );
        let range = given("sc-range-start").zip(given("sc-range-end"));
        let range = range.map(|(start, end)| format!("bytes={start}-{end}"));
        let request = Request {
            time_ms: time_of(&format!("{} {}", field("date")?, field("time")?)),
            method: field("cs-method")?,
            url: &url,
            range: range.as_deref(),
            status: field("sc-status")?,
            size: field("sc-bytes")?,
            hit: self.statuses.read(field("x-edge-result-type")?),
        };
        Some(self.logged(request))
    }

    /// `[time] cache upstream status - method scheme host "path" [Client address] [Length bytes] ...`
    fn proxy_manager(&mut self, text: &str) -> Parsed {
        let (time, rest) = text.strip_prefix('[')?.split_once("] ")?;
        let (request, rest) = rest.split_once("\" [Client ")?;
        let (head, path) = request.split_once(" \"")?;
        let [cache, .., status, "-", method, _, host] = head.split(' ').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let request = Request {
            time_ms: time_of(time),
            method,
            url: &format!("{host}{path}"),
            range: None,
            status,
            size: rest.split_once("[Length ")?.1.split_once(']')?.0,
            hit: self.statuses.read(cache),
        };
        Some(self.logged(request))
    }

    /// `... [time] "request" status bytes ...`
    fn common(&mut self, text: &str) -> Parsed {
        let (before, rest) = text
            .split_once("] \"")
            .or_else(|| text.split_once("]\t\""))?;
        let (client, time) = before.rsplit_once('[')?;
        let unescaped = rest.replace("\\\"", "'");
        // Old servers leave quotes in the request unescaped, so it ends at the quote that a status
        // follows.
        let is_end = |(at, _): &(usize, &str)| {
            unescaped[at + 1..]
                .split_whitespace()
                .next()
                .is_some_and(|status| status.len() == 3 && status.parse::<u16>().is_ok())
        };
        let (request, rest) = unescaped.split_at(unescaped.match_indices('"').find(is_end)?.0);
        let fields = split(&rest[1..], ' ').unwrap_or_else(|| {
            rest[1..]
                .split_whitespace()
                .take(2)
                .map(str::to_owned)
                .collect()
        });
        let [status, size, others @ ..] = fields.as_slice() else {
            return None;
        };
        let mut words = request.split_whitespace();
        let (Some(method), Some(url)) = (words.next(), words.next()) else {
            return Some(Err(format!("the request {request:?} names no object")));
        };
        let known_place = others.iter().rposition(|field| outcome(field).is_some());
        self.status_place = known_place.or(self.status_place);
        let hit = match self.status_place.and_then(|place| others.get(place)) {
            Some(field) => self.statuses.read(field),
            None => client.split_whitespace().skip(1).find_map(outcome),
        };
        Some(self.logged(Request {
            time_ms: time_of(time),
            method,
            url,
            range: others.iter().find_map(|field| {
                field
                    .find("bytes=")
                    .map(|at| &field[at..])
                    .filter(|range| range.contains('-'))
            }),
            status,
            size,
            hit,
        }))
    }

    /// With the name of the line's format. A comment gives nothing.
    pub fn parse(&mut self, text: &str) -> Option<Result<(Logged, &'static str), String>> {
        if let Some(titles) = text.strip_prefix("#Fields:") {
            self.titles = titles.split_whitespace().map(str::to_owned).collect();
        }
        if text.trim().is_empty() || text.starts_with('#') {
            return None;
        }
        let named = |parsed: Parsed, name: &'static str| parsed.map(|own| Ok((own?, name)));
        let parsed = named(self.squid(text), "Squid")
            .or_else(|| named(self.common(text), "common or combined"))
            .or_else(|| named(self.cloudfront(text), "CloudFront"))
            .or_else(|| named(self.proxy_manager(text), "Nginx Proxy Manager"));
        Some(parsed.unwrap_or_else(|| {
            Err(format!(
                "not a Squid, common, combined or other known log line: {text:?}"
            ))
        }))
    }

    pub fn notes(&self) -> impl Iterator<Item = String> + use<> {
        let ranges = (self.unknown_ranges > 0).then(|| {
            format!(
                "The log does not say which byte range was sent for {}, so a simulated cache keeps none of those.",
                counted(self.unknown_ranges, "request")
            )
        });
        self.statuses.report().into_iter().chain(ranges)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const COMMON: &str =
        r#"10.0.0.1 - ann [21/Mar/2024:11:04:00 -0400] "GET /a?b=1 HTTP/1.1" 200 512"#;

    fn parse(text: &str) -> Result<(Logged, &'static str), String> {
        Parser::default()
            .parse(text)
            .unwrap_or(Err("a comment".to_owned()))
    }

    #[test]
    fn other_caches_logs_are_read_and_their_unknown_statuses_named() {
        let mut parser = Parser::default();
        parser.parse(
            "#Fields: date time sc-bytes cs-method cs-uri-stem sc-status x-edge-result-type",
        );
        let cloudfront = "2024-03-21\t15:04:00\t512\tGET\t/a\t200";
        let proxy_manager = r#"[21/Mar/2024:15:04:00 +0000] MISS 200 200 - GET https h "/a" [Client ::1] [Length 512]"#;
        for (line, hit) in [
            (format!("{cloudfront}\tRefreshHit"), Some(true)),
            (format!("{cloudfront}\tLimitExceeded"), None),
            (proxy_manager.to_owned(), Some(false)),
            (
                format!(r#"{COMMON} "conditional cache hit: entity refreshed""#),
                Some(true),
            ),
            (format!("{COMMON} hitmiss"), Some(false)),
            (format!("{COMMON} odd"), None),
        ] {
            let (logged, _) = parser.parse(&line).unwrap().unwrap();
            assert_eq!(
                (logged.time_ms, logged.size_bytes, logged.hit),
                (1_711_033_440_000, 512, hit)
            );
        }
        assert!(
            parser
                .notes()
                .any(|note| note.contains(r#""LimitExceeded" (1), "odd" (1)"#))
        );
    }

    #[test]
    fn byte_ranges_are_objects_of_their_own_and_unknown_ones_are_not_stored() {
        let part = |range: &str| {
            parse(&format!("{} {range}", COMMON.replace(" 200 ", " 206 ")))
                .unwrap()
                .0
        };
        assert_ne!(part("bytes=0-9").object, part("bytes=10-19").object);
        assert!(part("bytes=0-9").storable && !part("-").storable);
    }

    fn fields(text: &str) -> (i64, String, u64, Option<bool>) {
        let (logged, _) = parse(text).unwrap();
        (logged.time_ms, logged.object, logged.size_bytes, logged.hit)
    }

    #[test]
    fn each_format_gives_time_object_size_and_outcome() {
        let expected = |hit| (1_711_033_440_000, "/a?b=1".to_owned(), 512, hit);
        for (ending, hit) in [
            ("", None),
            (
                r#" "-" "HIT Bot/1.0 \"x\"" "-""#.replace("HIT Bot", "Bot HIT").as_str(),
                None,
            ),
            (r#" "-" "curl/8" HIT"#, Some(true)),
            (r#" "-" "curl/8" rt=0.1 cs="EXPIRED""#, Some(false)),
            (r#" "-" "curl/8" "revalidated""#, Some(true)),
            (" TCP_MISS:HIER_DIRECT", Some(false)),
        ] {
            assert_eq!(
                fields(&format!("{COMMON}{ending}")),
                expected(hit),
                "{ending}"
            );
        }
        for (result, hit) in [
            ("TCP_MEM_HIT", true),
            ("TCP_REFRESH_UNMODIFIED", true),
            ("TCP_REFRESH_MODIFIED", false),
            ("NONE_NONE", false),
        ] {
            assert_eq!(
                fields(&format!(
                    "1711033440.000    18 10.0.0.1 {result}/200 512 GET /a?b=1 - \
                     HIER_NONE/- text/html"
                )),
                expected(Some(hit))
            );
        }
    }

    #[test]
    fn missing_size_is_zero_and_malformed_lines_say_why() {
        assert_eq!(fields(&COMMON.replace("512", "-")).2, 0);
        assert!(
            parse(&COMMON.replace("Mar", "Mxr"))
                .unwrap_err()
                .contains("not a time")
        );
        assert!(
            parse(&COMMON.replace("GET /a?b=1 HTTP/1.1", "-"))
                .unwrap_err()
                .contains("no object")
        );
        assert!(parse(&COMMON[..50]).unwrap_err().contains("not a Squid"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn no_mangled_line_makes_the_parser_panic(cut in 0..COMMON.len(), skip in 0..9usize, junk in "[\\PC\"\\[\\] ]{0,9}") {
            let text = format!("{}{junk}{}", &COMMON[..cut], COMMON.get(cut + skip..).unwrap_or_default());
            if let Ok((logged, _)) = parse(&text) {
                prop_assert!(!logged.object.is_empty());
            }
        }
    }
}
