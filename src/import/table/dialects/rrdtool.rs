//! What `rrdtool fetch` prints: the sources' names, far to the right, and then rows of `TIME: VALUES`.

use anyhow::Result;

use super::dialect::Dialect;
use crate::import::table::options::Options;

#[derive(Default)]
struct Rrdtool {
    has_header: bool,
}

pub fn recognize(start: &[String], _: &Options) -> Option<Box<dyn Dialect>> {
    let [names, gap, row, ..] = start else {
        return None;
    };
    let (time, values) = row.split_once(": ")?;
    let is_fitting = values.split_whitespace().count() == names.split_whitespace().count();
    (gap.is_empty() && time.trim().parse::<u64>().is_ok() && is_fitting)
        .then(|| Box::new(Rrdtool::default()) as _)
}

impl Dialect for Rrdtool {
    fn name(&self) -> &'static str {
        "the output of rrdtool fetch"
    }

    fn adjust(&self, options: &mut Options) {
        options.separator = Some('\t');
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        let mut fields: Vec<&str> = text.split_whitespace().collect();
        match fields.first_mut() {
            Some(time) if self.has_header => *time = time.trim_end_matches(':'),
            Some(_) => fields.insert(0, "time"),
            None => return Ok(Vec::new()),
        }
        self.has_header = true;
        Ok(vec![fields.join("\t")])
    }
}
