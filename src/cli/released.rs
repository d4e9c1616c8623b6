//! Every released subcommand, flag, variable and settings key is still accepted.

use std::path::Path;

use clap::{CommandFactory, FromArgMatches};

use super::{Command, settings};

/// One line for each way to use `command` and its subcommands.
fn usages(command: &clap::Command, path: &str) -> Vec<String> {
    let mut lines = vec![path.to_owned()];
    for (position, _) in command.get_positionals().enumerate() {
        lines.push(format!("{path} <argument {}>", position + 1));
    }
    for flag in command.get_arguments() {
        let long = flag
            .get_long()
            .into_iter()
            .chain(flag.get_all_aliases().unwrap_or_default());
        let short = flag.get_short().map(|letter| format!("-{letter}"));
        for name in long.map(|name| format!("--{name}")).chain(short) {
            let takes_value = flag.get_action().takes_values();
            let value = match (flag.get_value_delimiter(), flag.get_action()) {
                _ if !takes_value => "",
                (Some(_), _) => " <list>",
                (None, clap::ArgAction::Append) => " <value>...",
                (None, _) => " <value>",
            };
            lines.push(format!("{path} {name}{value}"));
            for word in flag.get_possible_values().iter().filter(|_| takes_value) {
                lines.push(format!("{path} {name} {}", word.get_name()));
            }
            lines.extend(
                flag.get_env()
                    .map(|variable| format!("{path} {name} from {}", variable.display())),
            );
        }
    }
    for subcommand in command.get_subcommands() {
        for name in std::iter::once(subcommand.get_name()).chain(subcommand.get_all_aliases()) {
            lines.extend(usages(subcommand, &format!("{path} {name}")));
        }
    }
    lines
}

#[test]
fn released_subcommands_flags_and_variables_are_accepted() {
    let accepted = usages(&Command::command(), "loadcast");

    let released = include_str!("../../tests/released/command-line.txt").lines();
    let lost: Vec<&str> = released
        .filter(|line| !accepted.iter().any(|usage| usage == line))
        .collect();
    assert!(lost.is_empty(), "no longer accepted: {lost:#?}");
}

#[test]
fn released_settings_keys_are_accepted() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/settings.toml");
    let file = settings::File::read(&path).unwrap();
    let program = file.as_defaults(Command::command(), "serve").unwrap();
    Command::from_arg_matches(&program.try_get_matches_from(["loadcast", "serve"]).unwrap())
        .unwrap();
    let tables = &file.tables;
    let sizes = [
        tables.metrics.len(),
        tables.ingest.len(),
        tables.pools.len(),
        tables.export.len(),
    ];
    assert_eq!(sizes, [2, 4, 3, 1]);
}
