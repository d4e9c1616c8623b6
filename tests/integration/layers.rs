//! Imports point one way, and the lowest layers stay pure.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Each may use only those before it.
const LAYERS: [&str; 15] = [
    "series",
    "stats",
    "models",
    "analysis",
    "decide",
    "store",
    "engine",
    "import",
    "proto",
    "tls",
    "integrations",
    "cluster",
    "server",
    "client",
    "cli",
];
const PURE_LAYERS: usize = 5;
const IMPURE: [&str; 9] = [
    "std::fs", "std::io", "::now()", "async ", "tokio", "tonic", "prost", "clap", "sled",
];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| rust_files(&entry.unwrap().path()))
            .collect(),
        Err(_) => Vec::from_iter(
            path.extension()
                .is_some_and(|ending| ending == "rs")
                .then(|| path.to_owned()),
        ),
    }
}

/// The first name of every path that starts at `crate::`, also within braces.
fn layers_used(code: &str) -> Vec<&str> {
    fn first_word(text: &str) -> &str {
        text.trim_start()
            .split(|letter: char| !letter.is_alphanumeric())
            .next()
            .unwrap()
    }
    let mut used = Vec::new();
    for path in code.split("crate::").skip(1) {
        used.push(first_word(path));
        let mut depth = 0;
        for (index, letter) in path.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (0, _) => break,
                (1, '{' | ',') => used.push(first_word(&path[index + 1..])),
                _ => {}
            }
        }
    }
    used
}

#[test]
fn layers_import_downwards_and_the_lowest_have_no_io_or_clock() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (rank, layer) in LAYERS.into_iter().enumerate() {
        let files = [
            rust_files(&source.join(layer)),
            rust_files(&source.join(format!("{layer}.rs"))),
        ]
        .concat();
        for file in files.iter().filter(|file| file.exists()) {
            let text = fs::read_to_string(file).unwrap();
            let code = text
                .lines()
                .filter(|line| !line.trim_start().starts_with("//"))
                .collect::<Vec<_>>()
                .join("\n");
            let above = layers_used(&code)
                .into_iter()
                .find(|used| LAYERS[rank + 1..].contains(used));
            assert_eq!(above, None, "{} reaches up", file.display());
            let impure = IMPURE
                .into_iter()
                .find(|mark| rank < PURE_LAYERS && code.contains(mark));
            assert_eq!(impure, None, "{} is not pure", file.display());
        }
    }
}
