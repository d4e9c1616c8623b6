//! Counts the lines that could not be used, and keeps the first few to show.

use crate::series::number::counted;

const EXPLAINED: usize = 5;
const NUMBERED: usize = 40;

#[derive(Default)]
pub struct Skipped {
    count: u64,
    last_line: u64,
    explained: Vec<String>,
    numbered: Vec<String>,
}

impl Skipped {
    /// A line counts once, however many of its fields are at fault.
    pub fn add(&mut self, line: u64, cause: String) {
        if std::mem::replace(&mut self.last_line, line) == line {
            return;
        }
        self.count += 1;
        if self.explained.len() < EXPLAINED {
            self.explained.push(format!(
                "line {line}: {}",
                console::truncate_str(&cause, 200, "…")
            ));
        } else if self.numbered.len() < NUMBERED {
            self.numbered.push(line.to_string());
        }
    }

    pub fn first(&self) -> Option<&String> {
        self.explained.first()
    }

    pub fn report(&self, verb: &str, noun: &str) -> Option<String> {
        self.first()?;
        let mut report = format!(
            "{verb} {}:\n  {}",
            counted(self.count, noun),
            self.explained.join("\n  ")
        );
        if !self.numbered.is_empty() {
            let more = if self.count > (EXPLAINED + NUMBERED) as u64 {
                " and more"
            } else {
                ""
            };
            report += &format!("\n  also lines {}{more}", self.numbered.join(", "));
        }
        Some(report)
    }
}
