//! Standing questions in the daemon: where they come from, and their answers as metrics.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use metrics::gauge;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info};

use crate::service::{Backend, Reading, Standing, StandingQuestion};

pub type Loader = dyn Fn() -> anyhow::Result<Vec<StandingQuestion>> + Send + Sync;

pub struct Questions {
    first: Vec<StandingQuestion>,
    load: Arc<Loader>,
    interval: Duration,
}

type Gauge = (&'static str, &'static str, fn(&Reading) -> f64);

const GAUGES: [Gauge; 4] = [
    (
        "answer",
        "A standing question's answer: 1 or 0, a count, or a time in seconds. NaN if there is none.",
        |reading| reading.value,
    ),
    ("answer_age_seconds", "How long ago the answer was up to date with the log.", |reading| {
        reading.age.as_secs_f64()
    }),
    ("answer_stale", "1 if the answer is too old to be shown, or is yet to come.", |reading| {
        u8::from(reading.is_stale).into()
    }),
    ("answer_failed", "1 if the question failed when it was last asked.", |reading| {
        u8::from(reading.has_failed).into()
    }),
];

impl Questions {
    /// Loads them once now, so that a mistake stops start-up.
    pub fn new(load: Arc<Loader>, interval: Duration) -> anyhow::Result<Self> {
        Ok(Self { first: load()?, load, interval })
    }

    /// Starts to ask them, and loads them again at each SIGHUP.
    pub(super) fn start(self, backend: Backend) -> std::io::Result<Arc<Standing>> {
        let mut hangups = signal(SignalKind::hangup())?;
        let standing = Arc::new(Standing::start(backend, self.interval));
        standing.set(self.first);
        let reloaded = Arc::clone(&standing);
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                let loaded = tokio::task::block_in_place(|| (self.load)());
                gauge!("timereach_questions_reload_failed").set(u8::from(loaded.is_err()));
                match loaded {
                    Ok(questions) => {
                        let count = questions.len();
                        reloaded.set(questions);
                        info!(count, "read the standing questions again");
                    }
                    Err(error) => error!("keeping the standing questions as they were: {error:#}"),
                }
            }
        });
        Ok(standing)
    }
}

/// Written out here, since the recorder would keep the series of a question that has been removed.
pub(super) fn render(readings: &[Reading]) -> String {
    let mut page = String::new();
    let mut family = |name: &str, help: &str, rest_of_series: &dyn Fn(&Reading) -> String| {
        _ = writeln!(page, "# HELP timereach_{name} {help}\n# TYPE timereach_{name} gauge");
        for reading in readings {
            // A name has no line breaks.
            let label = reading.name.replace('\\', r"\\").replace('"', "\\\"");
            _ = writeln!(page, "timereach_{name}{{question=\"{label}\"{}", rest_of_series(reading));
        }
    };
    for (name, help, value) in GAUGES {
        family(name, help, &|reading| format!("}} {}", value(reading)));
    }
    family(
        "question_info",
        "Always 1, with the standing question's kind as a label.",
        &|reading| format!(",kind=\"{}\"}} 1", reading.kind),
    );
    page
}
