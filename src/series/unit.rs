//! Units in values, such as `1.2 GiB` or `850 ms`.

/// What a unit's values are converted to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Bytes,
    BytesPerSecond,
    BitsPerSecond,
    Milliseconds,
    Count,
}

impl Measure {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::BytesPerSecond => "bytes a second",
            Self::BitsPerSecond => "bits a second",
            Self::Milliseconds => "milliseconds",
            Self::Count => "plain numbers",
        }
    }
}

fn prefix_factor(prefix: &str) -> Option<f64> {
    let (letter, base) = match prefix.strip_suffix('i') {
        Some(letter) if !letter.is_empty() => (letter, 1024.0_f64),
        _ => (prefix, 1000.0),
    };
    let letter = if letter == "k" { "K" } else { letter };
    let power = ["", "K", "M", "G", "T", "P"]
        .iter()
        .position(|own| *own == letter)?;
    Some(base.powi(power as i32))
}

/// A unit as Grafana writes it, with the factor that converts its values.
pub fn parse_unit(unit: &str) -> Option<(Measure, f64)> {
    let of_time = match unit {
        "ns" => Some(1e-6),
        "µs" | "μs" | "us" => Some(1e-3),
        "ms" => Some(1.0),
        "s" => Some(1e3),
        "min" | "mins" => Some(6e4),
        "h" | "hour" | "hours" => Some(3.6e6),
        "d" | "day" | "days" => Some(8.64e7),
        "week" | "weeks" => Some(6.048e8),
        _ => None,
    };
    let endings = [
        ("B/s", Measure::BytesPerSecond),
        ("Bps", Measure::BytesPerSecond),
        ("b/s", Measure::BitsPerSecond),
        ("bit/s", Measure::BitsPerSecond),
        ("bps", Measure::BitsPerSecond),
        ("B", Measure::Bytes),
        ("req/s", Measure::Count),
        ("ops/s", Measure::Count),
        ("io/s", Measure::Count),
        ("p/s", Measure::Count),
        ("c/s", Measure::Count),
        ("rpm", Measure::Count),
        ("Hz", Measure::Count),
        ("W", Measure::Count),
        ("°C", Measure::Count),
        ("", Measure::Count),
    ];
    let prefixed = |(ending, measure): (&str, Measure)| {
        Some((
            measure,
            prefix_factor(unit.strip_suffix(ending)?.trim_end())?,
        ))
    };
    match (of_time, unit) {
        (Some(factor), _) => Some((Measure::Milliseconds, factor)),
        (_, "Mil") => Some((Measure::Count, 1e6)),
        (_, "Bil") => Some((Measure::Count, 1e9)),
        (_, "Tri") => Some((Measure::Count, 1e12)),
        _ => endings.into_iter().find_map(prefixed),
    }
}

/// Splits text such as `1.2 GiB` after its last digit.
pub fn split_unit(text: &str) -> (&str, &str) {
    let end = text
        .rfind(|letter: char| letter.is_ascii_digit())
        .map_or(0, |last| last + 1);
    (&text[..end], text[end..].trim())
}

/// A threshold from the command line, converted as a file's values are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    number: f64,
    is_percent: bool,
    /// Unset if it was written without a unit.
    measure: Option<Measure>,
}

impl Threshold {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) = match text.parse::<f64>() {
            Ok(_) => (text, ""),
            Err(_) => split_unit(text),
        };
        let is_percent = unit == "%";
        let conversion = parse_unit(if is_percent { "" } else { unit });
        let number = number.parse::<f64>().ok().zip(conversion);
        let threshold = number.map(|(number, (measure, factor))| Self {
            number: number * factor,
            is_percent,
            measure: (measure != Measure::Count).then_some(measure),
        });
        threshold.ok_or_else(|| "give a number, such as 0.9, 90%, 8GiB or 250ms".to_owned())
    }

    /// Whether its value depends on the series that it is for.
    pub fn has_unit(self) -> bool {
        self.is_percent || self.measure.is_some()
    }

    /// For a series that is shown in `unit`, such as Mbit/s. One that came from a file with units holds
    /// bits a second all the same, so the reading that is nearer to its `highest` value counts.
    pub fn value_in(self, unit: &str, highest: f64) -> f64 {
        let as_in_files = self.value_for(highest);
        let distance = |value: f64| (value / highest).abs().ln().abs();
        parse_unit(unit)
            .filter(|(measure, _)| Some(*measure) == self.measure)
            .map(|(_, factor)| self.number / factor)
            .filter(|as_shown| distance(*as_shown) <= distance(as_in_files))
            .unwrap_or(as_in_files)
    }

    /// For a series whose highest value is `highest`, which says whether it holds fractions.
    fn value_for(self, highest: f64) -> f64 {
        // Readings overshoot a whole by a little.
        if self.is_percent && highest <= 1.5 {
            self.number / 100.0
        } else {
            self.number
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_are_converted_as_values_in_files_are() {
        let value = |text: &str, highest| Threshold::parse(text).map(|own| own.value_for(highest));
        for (text, highest, expected) in [
            ("90%", 0.5, 0.9),
            ("90%", 50.0, 90.0),
            ("8GiB", 0.0, 8_589_934_592.0),
            ("1.5 s", 0.0, 1500.0),
            ("-2.5K", 0.0, -2500.0),
            ("3 Mb/s", 0.0, 3e6),
            ("1e3", 0.0, 1000.0),
        ] {
            assert_eq!(value(text, highest), Ok(expected), "{text}");
        }
        let in_unit = |text, unit, highest| Threshold::parse(text).unwrap().value_in(unit, highest);
        assert_eq!(in_unit("20Mb/s", "Mbit/s", 90.0), 20.0);
        assert_eq!(in_unit("20Mb/s", "Mbit/s", 9e7), 2e7);
        assert_eq!(in_unit("250ms", "s", 3.0), 0.25);
        assert!(value("3 furlongs", 0.0).is_err() && value("%", 0.0).is_err());
    }
}
