//! The flags that name series. They pick among those of a file, or name what the file leaves
//! unnamed.

/// The parts of a key, in the order in which they are passed around. Each is also a flag and a
/// column title.
pub const PARTS: [&str; 5] = ["host", "client", "provider", "cache", "metric"];

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Series")]
pub struct Names {
    /// A server, pod or whole service
    #[arg(long, value_name = "NAME", conflicts_with_all = ["client", "provider", "cache"])]
    pub host: Option<String>,
    /// The client that measured a provider
    #[arg(long, value_name = "NAME")]
    pub client: Option<String>,
    /// The provider that a client measured
    #[arg(long, value_name = "NAME")]
    pub provider: Option<String>,
    /// A web cache
    #[arg(long, value_name = "NAME", conflicts_with_all = ["client", "provider"])]
    pub cache: Option<String>,
    /// What was measured, such as cpu, memory, latency or throughput
    #[arg(long, value_name = "NAME")]
    pub metric: Option<String>,
    /// The client of a file's rows that name none, in place of the file's name.
    #[arg(skip)]
    pub default_client: Option<String>,
}

impl Names {
    /// In the order of [`PARTS`]. Those that were not given are empty.
    pub fn parts(&self) -> [&str; 5] {
        [
            &self.host,
            &self.client,
            &self.provider,
            &self.cache,
            &self.metric,
        ]
        .map(|name| name.as_deref().unwrap_or_default())
    }
}

/// The flags that give these parts, quoted for a shell.
pub fn as_flags(parts: [&str; 5]) -> String {
    let plain = |name: &str| {
        name.chars()
            .all(|c| c.is_alphanumeric() || "._-/:".contains(c))
    };
    let quoted = |name: &str| {
        if plain(name) {
            name.to_owned()
        } else {
            format!("'{}'", name.replace('\'', r"'\''"))
        }
    };
    let flags = PARTS.iter().zip(parts).filter(|part| !part.1.is_empty());
    flags
        .map(|(flag, name)| format!("--{flag} {}", quoted(name)))
        .collect::<Vec<_>>()
        .join(" ")
}
