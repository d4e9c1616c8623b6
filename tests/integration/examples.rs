//! Runs servers and other programs with the files of `examples/integrations`.

use std::{fs, process::Command};

use loadcast::client::Options;

use crate::{
    access::{ADMIN, READER, WRITER, guarded},
    harness::*,
};

/// An example with the tokens filled in and its ports changed.
pub fn example(name: &str, ports: &[(u16, u16)]) -> String {
    let text = fs::read_to_string(format!(
        "{}/examples/integrations/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    let text = text
        .replace("READ_TOKEN", READER)
        .replace("WRITE_TOKEN", WRITER);
    let marked = ports.iter().fold(text, |text, (old, _)| {
        text.replace(&old.to_string(), &format!("<{old}>"))
    });
    ports.iter().fold(marked, |text, (old, new)| {
        text.replace(&format!("<{old}>"), &new.to_string())
    })
}

pub async fn example_server(ports: &[(u16, u16)], flags: &[&str]) -> Server {
    let settings = tempfile::NamedTempFile::new().unwrap();
    fs::write(&settings, example("loadcast.toml", ports)).unwrap();
    let mut server = guarded(
        &[
            &[
                "--config",
                settings.path().to_str().unwrap(),
                "--share-smoothing",
                "200ms",
            ],
            flags,
        ]
        .concat(),
    )
    .await;
    server.client = Options::default()
        .token(ADMIN)
        .client(&server.address)
        .unwrap();
    server
}

pub fn start(server: &Server, command: &mut Command, name: &str, configuration: String) -> Process {
    fs::write(server.path(name), configuration).unwrap();
    Process::spawn(
        command.current_dir(&server.folder),
        &server.path(&format!("{name}.log")),
    )
}
