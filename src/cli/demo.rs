//! `timereach demo`: the real daemon, reading a made-up railway from a Kafka cluster in this
//! process.
//!
//! ```text
//! Harbour ─ Market ─ Central ─ Junction ─ Lakeside ─ Airport
//!                                  └─ Hillfoot ─ Summit
//! ```

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use rdkafka::mocking::MockCluster;

use super::options::{DEFAULT_LISTEN, DEFAULT_METRICS_LISTEN};
use super::query::{Format, Outcome, Printer, standing_questions};
use super::serve::Serve;
use crate::daemon::{Daemon, Questions};
use crate::event::record::Encoding;
use crate::event::{Clock, Draft, Op, TimeUnit};
use crate::service::{Client, ClientOptions, Inquiry};
use crate::source::kafka::{Cluster, Publisher};
use crate::state::{Question, QuestionKind, Window};

const TOPIC: &str = "trains";
const MINUTE_MS: i64 = 60_000;
const HOUR_MS: i64 = 60 * MINUTE_MS;
/// 2030-01-07T00:00:00Z. A fixed day, so that the commands in the README work as they stand.
const FIRST_DAY_MS: i64 = 1_893_974_400_000;

const MAIN_LINE: &[&str] = &["Harbour", "Market", "Central", "Junction", "Lakeside", "Airport"];
const BRANCH: &[&str] = &["Junction", "Hillfoot", "Summit"];

/// Their answers change as the days go by.
const QUESTIONS: &str = "\
    first-arrival ea Harbour Summit 2030-01-07T08:00
    last-departure ld Harbour Summit -
    by-wednesday-noon reach Harbour Summit 2030-01-09T08:00 2030-01-09T12:00
    reached-on-tuesday spread Harbour 2030-01-08T20:00 2030-01-09";

/// See it work, with nothing else installed
#[derive(clap::Args)]
pub struct Demo {
    /// The address for gRPC
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_LISTEN)]
    listen: SocketAddr,
    /// The address for /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_METRICS_LISTEN)]
    metrics_listen: SocketAddr,
}

impl Demo {
    pub async fn run(self) -> anyhow::Result<()> {
        let kafka = MockCluster::new(1)?;
        kafka.create_topic(TOPIC, 3, 1)?;
        let cluster = Cluster::new(kafka.bootstrap_servers(), Vec::new())?;
        let (listen, metrics) = (self.listen.to_string(), self.metrics_listen.to_string());
        let flags = [
            "--brokers",
            &cluster.brokers,
            "--topic",
            TOPIC,
            "--listen",
            &listen,
            "--metrics-listen",
            &metrics,
        ];
        let mut config = Serve::try_parse_from(["serve"].iter().chain(&flags))?.config()?;
        let load = || standing_questions(Box::new(QUESTIONS.as_bytes()), &Clock::default());
        config.questions = Some(Questions::new(Arc::new(load), Duration::from_secs(1))?);
        let daemon = Daemon::bind(config).await?;
        let (grpc, metrics) = daemon.addresses()?;
        let publisher = Publisher::connect(&cluster, TOPIC)?;
        tokio::select! {
            biased;
            ended = daemon.run() => ended,
            failed = story(&publisher, &cluster.brokers, grpc, metrics) => failed,
        }
    }
}

async fn story(
    publisher: &Publisher,
    brokers: &str,
    grpc: SocketAddr,
    metrics: SocketAddr,
) -> anyhow::Result<()> {
    let publish = |drafts: Vec<Draft>| {
        drafts.iter().try_for_each(|draft| publisher.publish("", draft, Encoding::Protobuf))?;
        publisher.finish()
    };
    let mut client = Client::connect(ClientOptions {
        address: grpc.to_string(),
        tls: None,
        token: None,
        fresh: true,
        graph: String::new(),
    })
    .await?;
    let mut out = io::stdout();
    writeln!(out, "Harbour - Market - Central - Junction - Lakeside - Airport")?;
    writeln!(out, "{:31}\\- Hillfoot - Summit\n", "")?;
    publish((6..22).flat_map(trains).collect())?;
    client.wait_until_ready().await?;
    writeln!(
        out,
        "A day's timetable, {} events, has gone through Kafka into the daemon.",
        publisher.acknowledged()
    )?;

    let mut show = async |words: &str, kind, window| {
        let question = Question {
            kind,
            source: "Harbour".to_owned(),
            target: "Summit".to_owned(),
            window,
            rules: Default::default(),
        };
        let (answer, _) = client.ask(question.clone()).await?;
        writeln!(out, "\n{words}")?;
        let printer = Printer { format: Format::Text, dates: Some(TimeUnit::Ms) };
        let (inquiry, outcome) = (Inquiry::Route(question), Ok(Outcome::Answer(answer)));
        anyhow::Ok(printer.answer(&mut out, &inquiry, &outcome, None)?)
    };
    let [eight, noon] = [8, 12].map(|hour| Some(FIRST_DAY_MS + hour * HOUR_MS));
    let (from_eight, by_noon) = (
        Window { depart_from: eight, arrive_by: None },
        Window { depart_from: None, arrive_by: noon },
    );
    show(
        "Leaving Harbour at 08:00, how early can you be at Summit?",
        QuestionKind::EarliestArrival { with_journey: true },
        from_eight,
    )
    .await?;
    show(
        "How late can you leave, to be there by noon?",
        QuestionKind::LatestDeparture { with_journey: false },
        by_noon,
    )
    .await?;
    publish(
        train(MAIN_LINE, FIRST_DAY_MS + 8 * HOUR_MS)
            .map(|hop| Draft { op: Op::Retract, ..hop })
            .collect(),
    )?;
    show(
        "The 08:00 is cancelled. How early now?",
        QuestionKind::EarliestArrival { with_journey: false },
        from_eight,
    )
    .await?;

    let server = if grpc.to_string() == DEFAULT_LISTEN {
        String::new()
    } else {
        format!(" --server {grpc}")
    };
    let program = std::env::args().next().unwrap_or_default();
    writeln!(out, "\nMore trains keep coming until Ctrl-C. In another terminal, try:")?;
    for command in [
        "query ea Harbour Summit --depart-from 2030-01-07T08:00 --watch",
        "query spread Central --depart-from 2030-01-07T09:00 --plot spread.svg",
        "status",
    ] {
        writeln!(out, "  {program} {command}{server}")?;
    }
    writeln!(
        out,
        r#"  echo '{{"source":"Harbour","target":"Summit","departure":"2030-01-07T08:10","arrival":"2030-01-07T08:25"}}' |"#
    )?;
    writeln!(out, "    {program} publish - --brokers {brokers} --topic {TOPIC}")?;
    writeln!(out, "  curl -s http://{metrics}/metrics | grep '^timereach_answer{{'")?;

    for hour in (24..).filter(|hour| (6..22).contains(&(hour % 24))) {
        tokio::time::sleep(Duration::from_millis(500)).await;
        publish(trains(hour))?;
    }
    Ok(())
}

/// The trains of one hour: two each way on the main line, and one each way on the branch.
fn trains(hour: i64) -> Vec<Draft> {
    let runs =
        [(MAIN_LINE, 0), (MAIN_LINE, 30), (BRANCH, 35)].into_iter().flat_map(|(stops, minute)| {
            let start = FIRST_DAY_MS + hour * HOUR_MS + minute * MINUTE_MS;
            let back: Vec<_> = stops.iter().copied().rev().collect();
            train(stops, start).chain(train(&back, start)).collect::<Vec<_>>()
        });
    runs.collect()
}

/// Nine minutes from stop to stop, and one at each.
fn train(stops: &[&str], start: i64) -> impl Iterator<Item = Draft> {
    (0..).zip(stops.array_windows()).map(move |(hop, &[source, target])| {
        let departure = start + hop * 10 * MINUTE_MS;
        Draft {
            until: None,
            op: Op::Contact,
            source: source.into(),
            target: target.into(),
            departure: Some(departure),
            arrival: Some(departure + 9 * MINUTE_MS),
            directed: true,
        }
    })
}
