//! Draws the repeats of an experiment: a row for each case, a dot for each repeat, and a bar to
//! their median.

use std::fmt::Write;

use crate::traces::median;

const LEFT: f64 = 225.0;
const PANEL: f64 = 280.0;
const ROW: f64 = 26.0;

/// Rows with a true flag are loadcast's. Each holds one list of repeats for each panel.
pub type Row = (String, bool, Vec<Vec<f64>>);

pub fn draw(name: &str, titles: &[&str], rows: &[Row]) {
    let width = LEFT + titles.len() as f64 * (PANEL + 110.0);
    let height = 50.0 + rows.len() as f64 * ROW;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" font-family="sans-serif" font-size="13" fill="#333">
<rect width="100%" height="100%" fill="white"/>
"##
    );
    for (panel, title) in titles.iter().enumerate() {
        let left = LEFT + panel as f64 * (PANEL + 110.0);
        let longest = rows
            .iter()
            .flat_map(|row| row.2[panel].iter().copied())
            .fold(1e-9, f64::max);
        writeln!(
            svg,
            r#"<text x="{left}" y="22" font-weight="bold">{title}</text>"#
        )
        .unwrap();
        for (index, (label, ours, panels)) in rows.iter().enumerate() {
            let y = 48.0 + index as f64 * ROW;
            let colour = if *ours { "#2266cc" } else { "#666" };
            let repeats = &panels[panel];
            let middle = median(repeats.clone());
            let length = |value: f64| PANEL * value / longest;
            if panel == 0 {
                writeln!(
                    svg,
                    r#"<text x="{}" y="{}" text-anchor="end">{label}</text>"#,
                    LEFT - 10.0,
                    y + 4.0
                )
                .unwrap();
            }
            writeln!(
                svg,
                r#"<path d="M{left},{y}h{:.1}" stroke="{colour}" stroke-width="16" opacity="0.3"/>"#,
                length(middle)
            )
            .unwrap();
            for value in repeats {
                writeln!(
                    svg,
                    r#"<circle cx="{:.1}" cy="{y}" r="2.5" fill="{colour}"/>"#,
                    left + length(*value)
                )
                .unwrap();
            }
            let end = left + length(repeats.iter().copied().fold(0.0, f64::max)) + 8.0;
            writeln!(
                svg,
                r#"<text x="{end:.0}" y="{}">median {middle:.0}</text>"#,
                y + 4.0
            )
            .unwrap();
        }
    }
    let path = format!("{}/{name}.svg", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&path, svg + "</svg>\n").unwrap();
    println!("  the chart is {path}");
}
