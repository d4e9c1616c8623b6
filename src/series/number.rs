//! Numbers as people read and write them.

/// Four significant digits, or all the whole ones.
pub fn format_number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if (1e-4..1e10).contains(&size) => {
            format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.3e}"),
    }
}

/// Three significant digits, or all the whole ones, without zeros at the end. It suits a sentence.
pub fn format_brief(value: f64) -> String {
    if !(1e-4..1e10).contains(&value.abs()) {
        return format_number(value);
    }
    let decimals = (2.0 - value.abs().log10().floor()).max(0.0);
    let scale = 10f64.powf(decimals);
    ((value * scale).round() / scale).to_string()
}

/// A count with its noun, such as `1 row` or `12,000 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 || noun.ends_with('s') {
        ""
    } else {
        "s"
    };
    format!("{} {noun}{plural}", indicatif::HumanCount(count))
}

/// Parses a size such as `512`, `64KiB` or `16MiB`.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let units = [
        ("", 1),
        ("B", 1),
        ("KiB", 1 << 10),
        ("MiB", 1 << 20),
        ("GiB", 1 << 30),
        ("TiB", 1 << 40),
    ];
    let mut units = units.into_iter().chain([
        ("kB", 1000),
        ("MB", 1_000_000),
        ("GB", 1_000_000_000),
        ("TB", 1_000_000_000_000),
    ]);
    let unit = units.find(|known| known.0.eq_ignore_ascii_case(unit.trim()));
    let bytes = digits
        .parse::<u64>()
        .ok()
        .zip(unit)
        .and_then(|(count, unit)| count.checked_mul(unit.1));
    bytes
        .filter(|bytes| (1..1 << 60).contains(bytes))
        .ok_or_else(|| format!("{text:?} is not a size; write it like 64KiB or 16MiB"))
}

/// As people write a value of a metric rule's `unit`. A share is shown in percent of its
/// `full_scale`.
pub fn format_in_unit(value: f64, unit: &str, full_scale: Option<f64>) -> String {
    match (unit, full_scale) {
        ("share", Some(whole)) => format!("{}%", format_brief(100.0 * value / whole)),
        ("share" | "", _) => format_brief(value),
        (unit, _) => format!("{} {unit}", format_brief(value)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_four_digits_at_any_size() {
        let shown = [0.0, 0.012_345_6, 42.0, -1_234_567.8, 3e18, 1e-15].map(format_number);
        assert_eq!(
            shown,
            ["0", "0.01235", "42.00", "-1234568", "3.000e18", "1.000e-15"]
        );
    }
}
