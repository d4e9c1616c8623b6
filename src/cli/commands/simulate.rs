//! `loadcast simulate`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;
use serde_json::json;

use crate::{
    analysis::{Policy, Simulator},
    cli::{
        choices::one_of,
        render::output::{self, note, print, progress},
    },
    import::{
        access_log::{self, Hits},
        input::Input,
        table,
    },
    series::number::{counted, parse_bytes},
};

#[derive(clap::Args)]
pub struct Args {
    /// An access log or a table of requests, plain or gzip; - is standard input
    file: PathBuf,
    /// The cache sizes to try
    #[arg(
        long,
        value_delimiter = ',',
        value_parser = parse_bytes,
        default_value = "16MiB,64MiB,256MiB,1GiB,4GiB,16GiB",
        value_name = "SIZES"
    )]
    cache_size: Vec<u64>,
    /// The eviction policies to try
    #[arg(
        long,
        value_delimiter = ',',
        value_parser = one_of(&Policy::ALL, Policy::name),
        default_value = "lru,lfu,random",
        value_name = "POLICIES"
    )]
    policy: Vec<Policy>,
    /// Prints JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    layout: table::Options,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    requests: f64,
    bytes: f64,
}

impl Tally {
    fn add(&mut self, size_bytes: u64) {
        self.requests += 1.0;
        self.bytes += size_bytes as f64;
    }

    fn shares_of(self, all: Self) -> [f64; 2] {
        [
            self.requests / all.requests,
            self.bytes / all.bytes.max(1.0),
        ]
    }
}

pub fn run(args: &Args) -> Result<()> {
    let cannot_read = || format!("cannot read {}", args.file.display());
    let mut lines = Input::open(&args.file, |bytes| progress("Reading", bytes))?
        .lines(args.layout.encoding)
        .with_context(cannot_read)?;
    let kind = access_log::recognize(&mut lines)?.unwrap_or(access_log::Kind::Log);
    let setups = || {
        args.cache_size
            .iter()
            .flat_map(|size| args.policy.iter().map(move |policy| (*size, *policy)))
    };
    let mut caches: Vec<(Simulator, Tally)> = setups()
        .map(|(size, policy)| (Simulator::new(policy, size), Tally::default()))
        .collect();
    let mut all = Tally::default();
    let mut labelled = Tally::default();
    let mut logged_hits = Tally::default();
    let notes = access_log::read(
        lines,
        kind,
        &args.layout,
        Hits::Ignored,
        |_, _| (),
        |request| {
            let simulated = caches
                .iter_mut()
                .filter_map(|(cache, hits)| request.hits(cache).then_some(hits));
            let recorded = [
                Some(&mut all),
                request.hit.map(|_| &mut labelled),
                (request.hit == Some(true)).then_some(&mut logged_hits),
            ];
            simulated
                .chain(recorded.into_iter().flatten())
                .for_each(|tally| tally.add(request.size_bytes));
            Ok(())
        },
    );
    notes.with_context(cannot_read)?.iter().for_each(note);
    ensure!(
        all.requests > 0.0,
        "{} holds no requests",
        args.file.display()
    );

    let logged = (labelled.requests > 0.0).then(|| logged_hits.shares_of(labelled));
    if args.json {
        let result = |((size, policy), (_, hits)): ((u64, Policy), &(Simulator, Tally))| {
            let [requests, bytes] = hits.shares_of(all);
            json!({"cacheSize": size, "policy": policy.name(), "hitRatio": requests, "byteHitRatio": bytes})
        };
        let results: Vec<_> = setups().zip(&caches).map(result).collect();
        return print(format!(
            "{:#}",
            json!({"requests": all.requests as u64, "loggedHitRatio": logged.map(|shares| shares[0]), "results": results})
        ));
    }
    let cell =
        |[requests, bytes]: [f64; 2]| format!("{:.1}% ({:.1}%)", 100.0 * requests, 100.0 * bytes);
    let row = |(size, caches): (&u64, &[(Simulator, Tally)])| {
        std::iter::once(HumanBytes(*size).to_string())
            .chain(caches.iter().map(|cache| cell(cache.1.shares_of(all))))
            .collect()
    };

    let header: Vec<&str> = std::iter::once("size")
        .chain(args.policy.iter().map(|policy| policy.name()))
        .collect();
    let rows: Vec<Vec<String>> = args
        .cache_size
        .iter()
        .zip(caches.chunks(args.policy.len()))
        .map(row)
        .collect();
    print(format!(
        "Simulated hit ratio (and by bytes) over {}, starting empty and with nothing expiring:\n",
        counted(all.requests as u64, "request")
    ))?;
    print(output::table(&header, &rows, 0))?;
    logged.map_or(Ok(()), |shares| {
        print(format!("\nThe log itself shows {}.", cell(shares)))
    })
}
