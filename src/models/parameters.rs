//! Model parameters: how a model declares them, and how a caller's text becomes checked values.

use std::collections::BTreeMap;

use crate::series::time::{WEEK_MS, parse_duration};

/// The value of a parameter that the model chooses from the data.
pub const AUTO: &str = "auto";

#[derive(Clone, Copy, Debug)]
pub enum Domain {
    Whole(usize, usize),
    Real(f64, f64),
    Choice(&'static [&'static str]),
    /// One or more of these, joined by `+`.
    Set(&'static [&'static str]),
    /// Up to a week, or one of the given words.
    Duration(&'static [&'static str]),
}

impl Domain {
    fn admits(self, text: &str) -> bool {
        match self {
            Self::Whole(min, max) => text.parse().is_ok_and(|value| (min..=max).contains(&value)),
            Self::Real(min, max) => text.parse().is_ok_and(|value| (min..=max).contains(&value)),
            Self::Choice(choices) => choices.contains(&text),
            Self::Set(members) => text.split('+').all(|member| members.contains(&member)),
            Self::Duration(words) => {
                words.contains(&text) || parse_duration(text).is_ok_and(|ms| ms <= WEEK_MS)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub default: &'static str,
    pub domain: Domain,
    pub description: &'static str,
}

impl Parameter {
    pub const fn new(
        name: &'static str,
        default: &'static str,
        domain: Domain,
        description: &'static str,
    ) -> Self {
        Self {
            name,
            default,
            domain,
            description,
        }
    }

    /// The values that it takes, in words.
    pub fn allowed(&self) -> String {
        let values = match self.domain {
            Domain::Whole(min, max) => format!("a whole number from {min} to {max}"),
            Domain::Real(min, max) => format!("a number from {min} to {max}"),
            Domain::Choice(choices) => format!("one of {}", choices.join(", ")),
            Domain::Set(members) => format!("any of {}, joined by +", members.join(", ")),
            Domain::Duration(words) => [&["a duration up to 7d, such as 12h"], words]
                .concat()
                .join(", or "),
        };
        if self.default == AUTO {
            format!("{values}, or {AUTO}")
        } else {
            values
        }
    }
}

/// A checked value for every parameter of one model.
#[derive(Clone, Debug, PartialEq)]
pub struct Arguments(BTreeMap<String, String>);

impl Arguments {
    pub fn check(
        model: &str,
        declared: &[Parameter],
        given: &BTreeMap<String, String>,
    ) -> Result<Self, String> {
        if let Some(unknown) = given
            .keys()
            .find(|name| declared.iter().all(|parameter| parameter.name != *name))
        {
            let names: Vec<&str> = declared.iter().map(|parameter| parameter.name).collect();
            let known = if names.is_empty() {
                "none".to_owned()
            } else {
                names.join(", ")
            };
            return Err(format!(
                "model {model:?} has no parameter {unknown:?}; it takes {known}"
            ));
        }
        let checked = declared.iter().map(|parameter| {
            let text = given
                .get(parameter.name)
                .map_or(parameter.default, |text| text.trim());
            if text == parameter.default || parameter.domain.admits(text) {
                Ok((parameter.name.to_owned(), text.to_owned()))
            } else {
                Err(format!(
                    "parameter {} of model {model:?} is {text:?}; use {}",
                    parameter.name,
                    parameter.allowed()
                ))
            }
        });
        checked.collect::<Result<_, _>>().map(Self)
    }

    pub fn text(&self, name: &str) -> &str {
        debug_assert!(
            self.0.contains_key(name),
            "parameter {name} is not declared"
        );
        self.0.get(name).map_or("", String::as_str)
    }

    /// `None` where the parameter is `auto`.
    pub fn optional<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.text(name).parse().ok()
    }

    pub fn duration_ms(&self, name: &str) -> Option<i64> {
        parse_duration(self.text(name)).ok()
    }

    pub fn get<T: std::str::FromStr + Default>(&self, name: &str) -> T {
        self.optional(name).unwrap_or_default()
    }
}
