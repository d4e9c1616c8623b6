//! What single fields say by themselves: that they title a time, or that a value is missing.

/// Titles, reduced to their letters, of a column of times. The likeliest comes first.
pub const TIME_TITLES: &[&str] = &[
    "timestamp",
    "datetime",
    "time",
    "ts",
    "date",
    "epoch",
    "unixtime",
    "timems",
    "timestampms",
    "times",
    "seconds",
    "elapsed",
    "t",
];

/// A title in lower case, without a unit in brackets or anything else that is no letter or digit.
pub fn reduced(title: &str) -> String {
    title
        .split(['[', '('])
        .next()
        .unwrap_or_default()
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

pub fn is_time_title(title: &str) -> bool {
    TIME_TITLES.contains(&reduced(title).as_str())
}

pub fn is_missing(text: &str) -> bool {
    const MARKERS: [&str; 14] = [
        "undefined",
        "",
        "-",
        "--",
        "?",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "-nan",
        "null",
        "none",
        "nil",
        "\\n",
    ];
    MARKERS
        .iter()
        .any(|marker| marker.eq_ignore_ascii_case(text))
}
