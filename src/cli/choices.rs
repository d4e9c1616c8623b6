//! Parses a flag into a type of a lower layer, which knows its names but not the command line.

use clap::builder::{PossibleValuesParser, TypedValueParser};

pub fn one_of<T>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync + 'static,
{
    let names = choices.iter().copied().map(name);
    PossibleValuesParser::new(names).try_map(move |text| {
        choices
            .iter()
            .copied()
            .find(|choice| name(*choice) == text)
            .ok_or("it is not one of the choices")
    })
}
