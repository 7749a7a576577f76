//! A real Prometheus scrapes a daemon that the Compose stack's feeder keeps busy.

use std::process::{Command, Stdio};

use serde_json::Value;

use super::{Server, free_port};
use crate::support::{Daemon, Mock, Scratch, output, timereach, wait_until};

const DASHBOARD: &str = include_str!("../../../deploy/grafana/dashboards/timereach.json");

fn promtool(args: &[&str], input: &str) -> crate::support::Output {
    let mut command = Command::new("promtool");
    command.args(args);
    output(command, input)
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn every_panel_has_data() {
    let (mock, scratch, port) = (Mock::new(), Scratch::new(), free_port());
    let topic = mock.topic("contacts", 3);
    let daemon = Daemon::ready(&format!(
        "{} --data-dir {} --checkpoint-interval 1s --retention 1h \
         --questions deploy/questions.txt --questions-interval 1s",
        topic.flags,
        scratch.path("data")
    ));
    let mut feeder =
        Server(Command::new("sh").arg("deploy/feeder.sh").stdout(Stdio::piped()).spawn().unwrap());
    let _publisher = Server(
        timereach(&format!("publish - {}", topic.flags))
            .stdin(feeder.0.stdout.take().unwrap())
            .spawn()
            .unwrap(),
    );

    scratch.write("alerts.yaml", include_str!("../../../deploy/prometheus/alerts.yaml"));
    let config = include_str!("../../../deploy/prometheus/prometheus.yaml")
        .replace("timereach:9464", &daemon.http)
        .replace(" 5s", " 500ms");
    let mut prometheus = Command::new("prometheus");
    prometheus.arg(format!("--config.file={}", scratch.write("prometheus.yaml", config)));
    prometheus.args([
        format!("--storage.tsdb.path={}", scratch.path("series")),
        format!("--web.listen-address=127.0.0.1:{port}"),
    ]);
    let _prometheus = Server::start(&mut prometheus, port);

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels: Vec<_> = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|panel| panel["type"] != "row")
        .collect();
    assert!(panels.len() > 20);
    for panel in panels {
        assert!(
            panel["description"].is_string()
                && panel["fieldConfig"]["defaults"]["unit"].is_string(),
            "{panel}"
        );
        for target in panel["targets"].as_array().unwrap() {
            let query = target["expr"]
                .as_str()
                .unwrap()
                .replace("$instance", &daemon.http)
                .replace("$__rate_interval", "1m");
            wait_until(&format!("{query} has data"), || {
                daemon.run("query ea stop-0 stop-199", "");
                let found = promtool(
                    &["query", "instant", &format!("http://127.0.0.1:{port}"), &query],
                    "",
                );
                found.stdout.lines().any(|line| line.contains("=>") && !line.contains("NaN"))
            });
        }
    }
    assert_eq!(daemon.ask("reach stop-0 stop-199"), "true");
    promtool(&["check", "metrics"], &daemon.get("/metrics").1).ok();
}

#[test]
fn alerts_use_metrics_that_exist_from_start_up_and_the_docs_list_all_of_both() {
    let scratch = Scratch::new();
    let page = Daemon::start(&format!("--file {}", scratch.write("empty", ""))).get("/metrics").1;
    let metrics: Vec<_> =
        page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let words = include_str!("../../../deploy/prometheus/alerts.yaml")
        .split(|c: char| !c.is_alphanumeric() && c != '_');
    for word in words {
        assert!(!word.starts_with("timereach_") || metrics.contains(&word), "{word}");
        assert!(
            !word.starts_with("Timereach")
                || include_str!("../../../docs/monitoring.md").contains(word),
            "{word}"
        );
    }
    for metric in metrics {
        assert!(
            include_str!("../../../docs/monitoring.md")
                .contains(&format!("`{}`", metric.trim_start_matches("timereach_"))),
            "{metric}"
        );
    }
}
