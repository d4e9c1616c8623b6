//! One line of an access log: Squid's native format, or the common and combined formats of Apache
//! and nginx with or without a cache status among the fields after the size.

use super::Logged;
use crate::import::table::{parse_instant, split};

/// `HIT`, `TCP_MEM_HIT/200`, `cache=STALE` and the like. `None` if it is no cache status.
pub fn outcome(field: &str) -> Option<bool> {
    const HITS: [&str; 5] = ["HIT", "STALE", "UPDATING", "REVALIDATED", "UNMODIFIED"];
    const MISSES: [&str; 6] = ["MISS", "EXPIRED", "BYPASS", "PASS", "DYNAMIC", "MODIFIED"];
    let status = field
        .rsplit('=')
        .next()?
        .trim_matches(['"', '[', ']'])
        .split(['/', ':'])
        .next()?
        .to_uppercase();
    let status = status
        .strip_prefix("CACHE ")
        .unwrap_or(&status)
        .split(' ')
        .next()?;
    match status
        .strip_prefix("TCP_")
        .or(status.strip_prefix("UDP_"))
        .or(status.strip_prefix("NONE"))
        .or(status.strip_prefix("TAG_NONE"))
    {
        Some(squid) => Some(squid.split('_').any(|word| HITS.contains(&word))),
        None => {
            (HITS.contains(&status) || MISSES.contains(&status)).then(|| HITS.contains(&status))
        }
    }
}

fn size_of(field: &str) -> Result<u64, String> {
    if field == "-" {
        Ok(0)
    } else {
        field
            .parse()
            .map_err(|_| format!("the size {field:?} is not a number"))
    }
}

fn logged(
    time_ms: i64,
    method: &str,
    url: &str,
    status: &str,
    size_bytes: u64,
    hit: Option<bool>,
) -> Logged {
    // Another method is never answered from a cache, and so counts as another object.
    let reads = matches!(method, "GET" | "HEAD");
    let object = if reads {
        url.to_owned()
    } else {
        format!("{method} {url}")
    };
    Logged {
        time_ms,
        object,
        size_bytes,
        hit,
        storable: method == "GET" && matches!(status, "200" | "203" | "206" | "301"),
    }
}

/// `time elapsed client result/status bytes method URL ...`
fn squid(text: &str) -> Option<Result<Logged, String>> {
    let fields: Vec<&str> = text.split_whitespace().take(7).collect();
    let [time, _, _, result, size, method, url] = fields[..] else {
        return None;
    };
    let seconds = time
        .parse::<f64>()
        .ok()
        .filter(|seconds| (0.0..1e11).contains(seconds))?;
    let (_, status) = result.split_once('/')?;
    let hit = outcome(result)?;
    Some(size_of(size).map(|size| {
        logged(
            (seconds * 1000.0).round() as i64,
            method,
            url,
            status,
            size,
            Some(hit),
        )
    }))
}

/// `... [time] "request" status bytes ...`
fn common(text: &str) -> Option<Result<Logged, String>> {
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
    let hit = others
        .iter()
        .rev()
        .map(String::as_str)
        .chain(client.split_whitespace().skip(1))
        .find_map(outcome);
    let time_ms = parse_instant(time).map_err(|_| format!("{time:?} is not a time"));
    Some(time_ms.and_then(|time_ms| Ok(logged(time_ms, method, url, status, size_of(size)?, hit))))
}

/// With the name of the line's format.
pub fn parse(text: &str) -> Result<(Logged, &'static str), String> {
    let parsed = squid(text)
        .map(|logged| (logged, "Squid"))
        .or_else(|| Some((common(text)?, "common or combined")));
    let (logged, format) =
        parsed.ok_or_else(|| format!("not a Squid, common or combined log line: {text:?}"))?;
    Ok((logged?, format))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const COMMON: &str =
        r#"10.0.0.1 - ann [21/Mar/2024:11:04:00 -0400] "GET /a?b=1 HTTP/1.1" 200 512"#;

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
