//! Runs the commands that the manual shows with their output.

use std::fs;

use crate::harness::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// What a file gives is the same at every run, but for its age and the models' small weights.
fn numbers(text: &str) -> Vec<f64> {
    let lines = text
        .lines()
        .filter(|line| !line.contains(" ago") && !line.starts_with("Models:"));
    let runs =
        lines.flat_map(|line| line.split(|letter: char| !letter.is_ascii_digit() && letter != '.'));
    runs.filter_map(|run| run.trim_end_matches('.').parse().ok())
        .collect()
}

/// A server's figures and times differ from run to run, so its lines are compared by their longer words.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|letter: char| !letter.is_alphabetic())
        .filter(|word| word.len() > 4)
}

fn run_examples(page: &str, address: &str) {
    let text = fs::read_to_string(format!("{ROOT}/{page}")).unwrap();
    let blocks = text.split("```console").skip(1);
    let examples = blocks.flat_map(|block| {
        block
            .split("```")
            .next()
            .unwrap()
            .split("\n$ loadcast ")
            .skip(1)
    });
    let examples: Vec<&str> = examples.collect();
    assert!(!examples.is_empty(), "{page}");
    for example in examples {
        let (arguments, shown) = example.split_once('\n').unwrap_or((example, ""));
        let mut command = loadcast();
        command
            .current_dir(ROOT)
            .env("LOADCAST_SERVER", address)
            .args(arguments.split(' '));
        let output = Output::of(&mut command, b"").ok();
        let printed = output.stderr + &output.stdout;
        let first_lines = shown.lines().take(1);
        for word in first_lines.flat_map(words) {
            assert!(
                printed.contains(word),
                "{page}: {arguments} lacks {word:?}:\n{printed}"
            );
        }
        if arguments.contains("--file") {
            let (shown, printed_numbers) = (numbers(shown), numbers(&printed));
            // Processors round differently, which can move a last digit.
            let agree = |(a, b): (&f64, &f64)| (a - b).abs() <= 0.01 * a.abs().max(*b);
            assert!(
                shown.len() == printed_numbers.len()
                    && shown.iter().zip(&printed_numbers).all(agree),
                "{page}: {arguments} now prints:\n{printed}"
            );
        }
    }
}

#[tokio::test]
async fn tutorial_works_on_a_new_server() {
    let server = Server::start().await;
    run_examples("README.md", &server.address);
    run_examples("docs/tutorial.md", &server.address);
}

#[tokio::test]
async fn guides_work_on_the_demo() {
    let folder = tempfile::tempdir().unwrap();
    let (_demo, address) = start_demo(folder.path()).await;
    run_examples("docs/guides.md", &address);
    run_examples("docs/fleet.md", &address);
    run_examples("docs/planning.md", &address);
}
