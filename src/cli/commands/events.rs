//! `loadcast events`.

use std::{ops::Range, path::PathBuf, sync::Arc};

use anyhow::{Result, anyhow, ensure};

use crate::{
    cli::{
        connection::Connection,
        declared::{self, Kind},
        render::output::{print, print_json, table},
    },
    client::Client,
    engine::now_ms,
    proto::{self, DeleteEventRequest, ListEventsRequest, PutEventRequest, SeriesKey},
    series::{
        event::{Event, EventKind, Events, Scope},
        number::counted,
        time::{DAY_MS, Zone, format_duration, format_time, parse_duration},
    },
};

/// A calendar's past entries are taken from as far back as a history may be kept with its habits.
const IMPORTED_PAST_MS: i64 = 400 * DAY_MS;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// Prints the list as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Adds an event, or replaces the one of that name
    Add {
        name: String,
        /// What it means [default: planned]
        #[arg(long)]
        kind: Option<Kind>,
        /// Such as 2026-11-27, "friday 18:00" or "2 hours ago". Repeat it for several spans
        #[arg(long, alias = "from", required = true, value_name = "TIME")]
        start: Vec<String>,
        /// One for each start. A date includes its day [default: the end of a start that is a date]
        #[arg(long, aliases = ["until", "to"], value_name = "TIME")]
        end: Vec<String>,
        /// The length of every span, instead of their ends
        #[arg(long = "for", alias = "duration", value_parser = parse_duration, conflicts_with = "end", value_name = "DURATION")]
        length: Option<i64>,
        #[command(flatten)]
        details: Details,
    },
    /// Lists the events. It is the default
    List,
    /// Deletes an event
    Delete { name: String },
    /// Adds an event for each title in an iCalendar file, with its recurrences for three years
    Import {
        file: PathBuf,
        /// What its entries mean [default: day-off, or planned with --factor]
        #[arg(long)]
        kind: Option<Kind>,
        /// Makes one event of this name from all entries
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        details: Details,
    },
}

#[derive(clap::Args)]
struct Details {
    /// How many times the usual the load will be [default: as in the earlier spans]
    #[arg(long)]
    factor: Option<f64>,
    /// That of times without one, and of whole days [default: a calendar's own, or UTC]
    #[arg(long, value_parser = Zone::named, value_name = "ZONE")]
    time_zone: Option<Zone>,
    /// The hosts that it is about, such as web-1 or 'web-*' [default: all series]
    #[arg(long, value_name = "PATTERN")]
    host: Option<String>,
    /// The clients whose pairs it is about
    #[arg(long, value_name = "PATTERN")]
    client: Option<String>,
    /// The providers whose pairs it is about
    #[arg(long, value_name = "PATTERN")]
    provider: Option<String>,
    /// The caches that it is about
    #[arg(long, value_name = "PATTERN")]
    cache: Option<String>,
    /// The metrics that it is about [default: all]
    #[arg(long, value_name = "PATTERN")]
    metric: Option<String>,
}

impl Details {
    fn event(self, name: String, kind: Kind, spans_ms: Vec<Range<i64>>) -> Event {
        Event {
            name,
            kind: kind.into(),
            spans_ms,
            factor: self.factor,
            scope: Scope {
                host: self.host.unwrap_or_default(),
                client: self.client.unwrap_or_default(),
                provider: self.provider.unwrap_or_default(),
                cache: self.cache.unwrap_or_default(),
                metric: self.metric.unwrap_or_default(),
            },
        }
    }
}

/// The events that are about one series.
pub async fn about(client: &Client, key: &SeriesKey) -> Result<Events> {
    let request = ListEventsRequest {
        key: Some(key.clone()),
    };
    let listed = match client.events().list_events(request).await {
        // An older server has none.
        Err(status) if status.code() == tonic::Code::Unimplemented => return Ok(Events::NONE),
        reply => reply?.into_inner().events,
    };
    let event = |event: proto::Event| {
        event
            .checked()
            .map(Arc::new)
            .map_err(|error| anyhow!(error))
    };
    listed.into_iter().map(event).collect()
}

fn row(event: &Event, now_ms: i64) -> Vec<String> {
    let kind = match (event.kind, event.factor) {
        (EventKind::Planned, Some(factor)) => format!("planned, {factor} times"),
        (EventKind::Planned, None) => "planned, as before".to_owned(),
        (EventKind::DayOff, _) => "day off".to_owned(),
        (EventKind::Ignored, _) => "ignored".to_owned(),
    };
    let Scope {
        host,
        client,
        provider,
        cache,
        metric,
    } = &event.scope;
    let patterns = [
        ("host", host),
        ("client", client),
        ("provider", provider),
        ("cache", cache),
        ("metric", metric),
    ];
    let given = patterns.iter().filter(|(_, pattern)| !pattern.is_empty());
    let series: Vec<String> = given
        .map(|(field, pattern)| format!("{field} {pattern}"))
        .collect();
    let next = event.spans_within(&(now_ms..i64::MAX)).first();
    let span = next.or(event.spans_ms.last()).map(|span| {
        let state = match next {
            None => " (over)",
            Some(_) if span.start <= now_ms => " (now)",
            Some(_) => "",
        };
        format!(
            "{} for {}{state}",
            format_time(span.start),
            format_duration(span.end - span.start)
        )
    });
    vec![
        event.name.clone(),
        kind,
        if series.is_empty() {
            "all".to_owned()
        } else {
            series.join(", ")
        },
        span.unwrap_or_default(),
        event.spans_ms.len().to_string(),
    ]
}

fn show(events: &[Event]) -> Result<()> {
    let rows: Vec<Vec<String>> = events.iter().map(|event| row(event, now_ms())).collect();
    print(table(
        &["event", "kind", "series", "next, in UTC", "spans"],
        &rows,
        4,
    ))
}

/// Nothing is put unless all are sound.
async fn put(client: &Client, events: Vec<Event>) -> Result<()> {
    let events: Vec<Event> = events
        .into_iter()
        .map(declared::checked)
        .collect::<Result<_>>()?;
    for event in &events {
        let event = Some(proto::Event::of(event));
        client.events().put_event(PutEventRequest { event }).await?;
    }
    show(&events)
}

async fn list(client: &Client, as_json: bool) -> Result<()> {
    let reply = client
        .events()
        .list_events(ListEventsRequest::default())
        .await?
        .into_inner();
    if as_json {
        return print_json(&reply);
    }
    if reply.events.is_empty() {
        return print("There are no events. Add one with `loadcast events add`.");
    }
    let events: Result<Vec<Event>, String> = reply
        .events
        .into_iter()
        .map(proto::Event::checked)
        .collect();
    show(&events.map_err(|error| anyhow!(error))?)
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.connection.open().await?;
    match args.action.unwrap_or(Action::List) {
        Action::List => list(&client, args.json).await,
        Action::Delete { name } => {
            client
                .events()
                .delete_event(DeleteEventRequest { name: name.clone() })
                .await?;
            print(format!("Deleted the event {name:?}."))
        }
        Action::Add {
            name,
            kind,
            start,
            end,
            length,
            details,
        } => {
            ensure!(
                end.is_empty() || end.len() == start.len(),
                "there are {} and {}; give one --end for each --start",
                counted(start.len() as u64, "start"),
                counted(end.len() as u64, "end")
            );
            let zone = details.time_zone.clone().unwrap_or_default();
            let length = length.map(|length_ms| format!("{length_ms}ms"));
            let span = |(index, start): (usize, &String)| {
                declared::span_ms(
                    start,
                    end.get(index).or(length.as_ref()).map(String::as_str),
                    &zone,
                )
            };
            let spans_ms = start.iter().enumerate().map(span).collect::<Result<_>>()?;
            put(
                &client,
                vec![details.event(name, kind.unwrap_or(Kind::Planned), spans_ms)],
            )
            .await
        }
        Action::Import {
            file,
            kind,
            name,
            details,
        } => {
            let zone = details.time_zone.clone();
            let kind = kind.unwrap_or(details.factor.map_or(Kind::DayOff, |_| Kind::Planned));
            let template = details.event(String::new(), kind, Vec::new());
            let mut events = declared::events_of_calendar(
                &file,
                zone.as_ref(),
                now_ms() - IMPORTED_PAST_MS,
                &template,
            )?;
            ensure!(
                !events.is_empty(),
                "{} has no entry from the last 400 days or the next three years",
                file.display()
            );
            if let Some(name) = name {
                let spans_ms = events
                    .into_iter()
                    .flat_map(|event| event.spans_ms)
                    .collect();
                events = vec![Event {
                    name,
                    spans_ms,
                    ..template
                }];
            }
            put(&client, events).await
        }
    }
}
