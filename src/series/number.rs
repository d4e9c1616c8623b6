//! Values as people read them.

/// Four significant digits, or all the whole ones.
pub fn format_number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if (1e-4..1e10).contains(&size) => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_four_digits_at_any_size() {
        let shown = [0.0, 0.012_345_6, 42.0, -1_234_567.8, 3e18, 1e-15].map(format_number);
        assert_eq!(shown, ["0", "0.01235", "42.00", "-1234568", "3.000e18", "1.000e-15"]);
    }
}
