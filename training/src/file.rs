//! The file of examples that `../examples.py` reads.
//!
//! Its first line has the hash of the features' layout, and then each field as `name:size,size`.
//! The examples follow as rows of little-endian `f32`.

use std::{
    fs::File,
    io::{BufWriter, Write},
};

use anyhow::{Context, Result};

/// A name, a shape, and the numbers.
pub type Field<'a> = (&'static str, &'a [usize], &'a [f32]);

pub struct ExampleFile {
    out: BufWriter<File>,
    pub count: usize,
}

impl ExampleFile {
    pub fn create(path: &str) -> Result<Self> {
        let file = File::create(path).with_context(|| format!("cannot write {path}"))?;
        Ok(Self {
            out: BufWriter::new(file),
            count: 0,
        })
    }

    pub fn write(&mut self, layout: impl FnOnce() -> u64, fields: &[Field<'_>]) -> Result<()> {
        if self.count == 0 {
            write!(self.out, "{}", layout())?;
            for (name, shape, _) in fields {
                let sizes: Vec<String> = shape.iter().map(usize::to_string).collect();
                write!(self.out, " {name}:{}", sizes.join(","))?;
            }
            writeln!(self.out)?;
        }
        let numbers = fields.iter().flat_map(|(.., numbers)| numbers.iter());
        let bytes: Vec<u8> = numbers.flat_map(|number| number.to_le_bytes()).collect();
        self.count += 1;
        Ok(self.out.write_all(&bytes)?)
    }

    pub fn finish(mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }
}
