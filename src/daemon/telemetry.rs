//! The Prometheus exporter, and the list of all metrics.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::service::{Phase, Routes};
use crate::state::Size;

/// Samples pile up until upkeep sorts them into buckets.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);
/// A scrape that finds the writer busy for longer shows the sizes of the scrape before.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

/// Name, help, and the powers of ten that the buckets span.
const HISTOGRAMS: [(&str, &str, [i32; 2]); 4] = [
    (
        "timereach_update_duration_seconds",
        "Time to apply one event, by op. Contacts are sampled.",
        [-7, 0],
    ),
    (
        "timereach_ingest_delay_seconds",
        "Time from a record's timestamp to its being queryable. Sampled.",
        [-3, 3],
    ),
    (
        "timereach_query_duration_seconds",
        "Time to answer a call, or to start a stream, by method.",
        [-6, 1],
    ),
    (
        "timereach_checkpoint_duration_seconds",
        "Time from the start of a checkpoint to its being durable.",
        [-3, 3],
    ),
];

const COUNTERS: [(&str, &str); 5] = [
    ("timereach_rebuilds_total", "Times that a graph was built again from a compacted topic."),
    ("timereach_events_behind_horizon_total", "Contacts dropped for coming behind the horizon."),
    ("timereach_checkpoints_damaged_total", "Damaged checkpoints that were set aside at start-up."),
    ("timereach_unauthenticated_total", "Calls refused for their token or certificate."),
    ("timereach_watch_evaluations_total", "Times that a watch's question was asked."),
];

const GAUGES: [(&str, &str); 23] = [
    ("timereach_graphs", "Named graphs that this member holds."),
    ("timereach_partitions_unowned", "Partitions that have no owner, as this member sees it."),
    ("timereach_ready", "1 once the daemon has caught up with what the log held at start-up."),
    ("timereach_source_up", "1 while the brokers answer, or the file is open."),
    ("timereach_source_throttled", "1 while a broker's quota holds back the daemon's fetches."),
    ("timereach_history_gap", "1 if records left the log before they were read."),
    ("timereach_ingest_paused", "1 while the graph is at its size limit."),
    ("timereach_vertices", "Vertices in the graph."),
    ("timereach_edges", "Edges in the graph."),
    ("timereach_mesh_edges", "Edges that are searched rather than indexed."),
    ("timereach_contacts", "One-way contacts in the graph."),
    ("timereach_intervals", "One-way intervals in the graph."),
    ("timereach_switches", "One-way ups and downs in the graph."),
    ("timereach_keyed_rows", "Keyed rows that are kept."),
    (
        "timereach_size_limit",
        "The most vertices, edges, contacts, intervals, switches and keyed rows in all.",
    ),
    ("timereach_watches", "Open watches."),
    ("timereach_questions_reload_failed", "1 if the last SIGHUP found the standing questions bad."),
    ("timereach_long_searches", "Searches that are running off the async threads."),
    ("timereach_checkpoint_size_bytes", "Size of the last checkpoint written."),
    (
        "timereach_checkpoint_timestamp_seconds",
        "When the last checkpoint was written; 0 if none was in this run.",
    ),
    (
        "timereach_checkpoint_age_seconds",
        "How long changes have been waiting for a checkpoint; 0 if none are.",
    ),
    ("timereach_checkpoint_interval_seconds", "The configured interval; 0 with no data folder."),
    ("timereach_catch_up_seconds", "How long it took from start-up to being ready; 0 until then."),
];

/// Their series are made, at start-up, by the code that knows their labels.
const LABELLED_COUNTERS: [(&str, &str); 8] = [
    ("timereach_partition_moves_total", "Partitions that this member gained, handed over or lost."),
    (
        "timereach_forwarded_total",
        "Calls for other members, by whether they were answered or failed.",
    ),
    ("timereach_events_applied_total", "Events applied, by op."),
    ("timereach_events_rejected_total", "Records rejected, by reason."),
    ("timereach_rows_left_out_total", "Rows that are not bad and give no event, by reason."),
    ("timereach_query_errors_total", "Calls that failed, by method and gRPC code."),
    ("timereach_checkpoints_total", "Checkpoints, by whether they were written or failed."),
    ("timereach_dead_letters_total", "Dead letters, by whether they were delivered or failed."),
];

pub(super) struct Exporter {
    handle: PrometheusHandle,
    /// Those that have had a lag. The recorder keeps their series when they move away.
    partitions: Mutex<BTreeSet<i32>>,
}

impl Exporter {
    pub fn install(
        max_size: u64,
        checkpoint_interval: Option<Duration>,
    ) -> anyhow::Result<Arc<Self>> {
        let mut builder = PrometheusBuilder::new();
        for (name, _, [least, most]) in HISTOGRAMS {
            let bounds = (least..=most)
                .flat_map(|power| ["1", "2.5", "5"].map(|step| format!("{step}e{power}").parse()));
            builder = builder.set_buckets_for_metric(
                Matcher::Full(name.into()),
                &bounds.collect::<Result<Vec<_>, _>>()?,
            )?;
        }
        let handle = builder.install_recorder()?;
        register();
        gauge!("timereach_size_limit").set(max_size as f64);
        gauge!("timereach_checkpoint_interval_seconds")
            .set(checkpoint_interval.unwrap_or_default());

        let upkeep = handle.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(UPKEEP_INTERVAL).await;
                upkeep.run_upkeep();
            }
        });
        Ok(Arc::new(Self { handle, partitions: Mutex::default() }))
    }

    pub async fn render(&self, routes: &Routes) -> String {
        let holdings = routes.holdings();
        let progress: Vec<_> =
            holdings.iter().map(|it| it.shared.progress().borrow().clone()).collect();
        gauge!("timereach_ready").set(u8::from(routes.is_ready()));
        gauge!("timereach_source_up").set(u8::from(routes.is_source_up()));
        gauge!("timereach_ingest_paused").set(u8::from(progress.iter().any(|it| it.paused)));
        gauge!("timereach_history_gap").set(u8::from(progress.iter().any(|it| it.history_gap)));
        let unsaved = holdings.iter().map(|holding| holding.shared.unsaved_for()).max();
        gauge!("timereach_checkpoint_age_seconds").set(unsaved.unwrap_or_default());
        let (mut lags, mut held_back) = (BTreeMap::new(), BTreeMap::new());
        for (holding, progress) in holdings.iter().zip(&progress) {
            lags.extend(progress.offsets.lags(&holding.log_end.known()));
            held_back.extend(holding.log_end.held_back());
        }
        self.set_lags(&lags, &held_back);
        if let Routes::Group(group) = routes {
            for phase in Phase::ALL {
                let count = holdings.iter().filter(|holding| holding.phase() == phase).count();
                gauge!("timereach_partitions", "state" => phase.name()).set(count as f64);
            }
            let unowned = group.owners().into_iter().filter(|it| it.owner.is_none()).count();
            gauge!("timereach_partitions_unowned").set(unowned as f64);
        }
        let sum = async {
            let (mut size, mut graphs) = (Size::default(), 0);
            for holding in &holdings {
                let unit = holding.shared.read_briefly().await;
                (size, graphs) = (size + unit.size(), graphs + unit.named_graphs());
            }
            (size, graphs)
        };
        if let Ok((size, graphs)) = timeout(LOCK_PATIENCE, sum).await {
            gauge!("timereach_graphs").set(graphs as f64);
            gauge!("timereach_vertices").set(size.vertices as f64);
            gauge!("timereach_edges").set(size.edges as f64);
            gauge!("timereach_mesh_edges").set(size.mesh_edges as f64);
            gauge!("timereach_intervals").set(size.intervals as f64);
            gauge!("timereach_switches").set(size.switches as f64);
            gauge!("timereach_keyed_rows").set(size.keyed_rows as f64);
            gauge!("timereach_contacts").set(size.contacts as f64);
        }
        self.handle.render() + &process_metrics()
    }

    fn set_lags(&self, lags: &BTreeMap<i32, u64>, held_back: &BTreeMap<i32, u64>) {
        let mut partitions = self.partitions.lock();
        partitions.extend(lags.keys());
        for partition in partitions.iter() {
            for (name, offsets) in [("timereach_lag", lags), ("timereach_held_back", held_back)] {
                let offsets = offsets.get(partition).copied().unwrap_or(0);
                gauge!(name, "partition" => partition.to_string()).set(offsets as f64);
            }
        }
    }
}

fn register() {
    HISTOGRAMS.into_iter().for_each(|(name, help, _)| describe_histogram!(name, help));
    LABELLED_COUNTERS.into_iter().for_each(|(name, help)| describe_counter!(name, help));
    for (name, help) in COUNTERS {
        describe_counter!(name, help);
        counter!(name).increment(0);
    }
    for (name, help) in GAUGES {
        describe_gauge!(name, help);
        gauge!(name).set(0);
    }
    _ = (
        histogram!("timereach_ingest_delay_seconds"),
        histogram!("timereach_checkpoint_duration_seconds"),
    );
    for (name, success) in [
        ("timereach_checkpoints_total", "written"),
        ("timereach_dead_letters_total", "delivered"),
        ("timereach_forwarded_total", "answered"),
    ] {
        [success, "failed"]
            .into_iter()
            .for_each(|outcome| counter!(name, "outcome" => outcome).increment(0));
    }
    for how in ["gained", "handed_over", "lost"] {
        counter!("timereach_partition_moves_total", "move" => how).increment(0);
    }
    describe_gauge!("timereach_partitions", "Partitions that this member owns, by state.");
    for phase in Phase::ALL {
        gauge!("timereach_partitions", "state" => phase.name()).set(0);
    }
    describe_gauge!(
        "timereach_lag",
        "Offsets in the log that are not yet applied, by partition. Bytes for a file."
    );
    describe_gauge!("timereach_held_back", "Offsets behind an open transaction, by partition.");
    for name in ["timereach_lag", "timereach_held_back"] {
        gauge!(name, "partition" => "0").set(0);
    }
    describe_gauge!("timereach_build_info", "Always 1, with the version as a label.");
    gauge!("timereach_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
}

/// Written out here, since CPU time is a counter with a fraction and the recorder has none such.
#[cfg(target_os = "linux")]
fn process_metrics() -> String {
    let process = metrics_process::collector::collect();
    let whole = |value: Option<u64>| value.map(|value| value as f64);
    let series = [
        ("cpu_seconds_total", "counter", "User and system CPU time.", process.cpu_seconds_total),
        (
            "resident_memory_bytes",
            "gauge",
            "Resident memory.",
            whole(process.resident_memory_bytes),
        ),
        ("open_fds", "gauge", "Open file descriptors.", whole(process.open_fds)),
        ("max_fds", "gauge", "The limit on open file descriptors.", whole(process.max_fds)),
        (
            "start_time_seconds",
            "gauge",
            "When the process started.",
            whole(process.start_time_seconds),
        ),
    ];
    let lines = series.into_iter().filter_map(|(name, kind, help, value)| {
        Some(format!(
            "# HELP process_{name} {help}\n# TYPE process_{name} {kind}\nprocess_{name} {}\n",
            value?
        ))
    });
    lines.collect()
}

#[cfg(not(target_os = "linux"))]
fn process_metrics() -> String {
    String::new()
}
