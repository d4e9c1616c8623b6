//! Commands that run to their end, and programs that keep running.

use std::{
    fs,
    io::Write,
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use super::{assert_mentions, eventually};

pub fn loadcast() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_loadcast"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("LOADCAST_")) {
        command.env_remove(name);
    }
    command
}

pub struct Output {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(stdin).ok();
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self {
            status: output.status,
            stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(
            self.status.success(),
            "{}\n{}{}",
            self.status,
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, parts: &[&str]) {
        assert!(
            matches!(self.status.code(), Some(1 | 2)),
            "{}\n{}",
            self.status,
            self.stderr
        );
        assert_mentions(&self.stderr, parts);
    }
}

pub fn run(args: &[&str]) -> Output {
    Output::of(loadcast().args(args), b"")
}

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    /// Its output goes to `log`.
    pub fn spawn(command: &mut Command, log: &Path) -> Self {
        let log = fs::File::create(log).unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        Self(
            child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program())),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually("the process ends", async || self.0.try_wait().unwrap()).await
    }

    pub fn kill(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
