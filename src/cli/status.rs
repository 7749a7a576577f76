//! `timereach status`

use std::io::{self, Write};

use clap::ValueEnum;

use super::options::ServerArgs;
use super::text;
use crate::event::TimeUnit;

/// Show a daemon's size and progress, and in a group who owns what
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  timereach status\n  timereach status --server replica-1:50051 --json\n  timereach status --graph acme"
)]
pub struct Status {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ServerArgs,
}

impl Status {
    pub async fn run(self) -> anyhow::Result<()> {
        let status =
            self.server.connect(false).await?.call(async |client| client.status().await).await?;
        self.server.warn_if_graph_is_ignored(&status);
        let mut out = io::stdout().lock();
        if self.json {
            return Ok(writeln!(out, "{}", text::json(&status))?);
        }
        let offsets: Vec<_> = status
            .position
            .offsets
            .iter()
            .map(|(partition, offset)| format!("{partition}:{offset}"))
            .collect();
        let span = status.span.map_or("none".to_owned(), |[first, last]| {
            let dates = TimeUnit::from_str(&status.time_unit, false)
                .map(|unit| format!(" ({} to {})", unit.date(first), unit.date(last)));
            format!("{first} to {last}{}", dates.unwrap_or_default())
        });
        let rows: [(&str, &dyn std::fmt::Display); _] = [
            ("version", &status.version.escape_debug()),
            ("time_unit", &status.time_unit.escape_debug()),
            ("ready", &status.ready),
            ("paused", &status.paused),
            ("lag", &status.lag),
            ("history_gap", &status.history_gap),
            ("vertices", &status.vertices),
            ("edges", &status.edges),
            ("contacts", &status.contacts),
            ("intervals", &status.intervals),
            ("switches", &status.switches),
            ("mesh_edges", &status.mesh_edges),
            ("rejected_events", &status.rejected_events),
            ("offsets", &offsets.join(" ")),
            (
                "horizon",
                &status.position.horizon.map_or("none".to_owned(), |horizon| horizon.to_string()),
            ),
            ("span", &span),
        ];
        rows.into_iter().try_for_each(|(name, value)| writeln!(out, "{name:<16} {value}"))?;
        if status.held_back > 0 {
            writeln!(out, "{:<16} {}", "held_back", status.held_back)?;
        }
        if let Some(time_ms) = status.start_from_ms {
            writeln!(out, "{:<16} {}", "start_from", TimeUnit::Ms.date(time_ms))?;
        }
        if let Some(why) = &status.all_rejected {
            writeln!(out, "{:<16} {}", "all_rejected", text::plain(why))?;
        }
        let Some(group) = &status.group else { return Ok(()) };
        let graphs = group.graphs.to_string();
        for (name, value) in
            [("group", &group.name), ("member", &group.member), ("graphs", &graphs)]
        {
            writeln!(out, "{name:<16} {}", text::plain(value))?;
        }
        for it in &group.partitions {
            let gap = if it.history_gap { ", history_gap" } else { "" };
            let owner = it.owner.as_ref().map_or("no owner".to_owned(), |owner| {
                format!("{} ({}{gap})", text::plain(owner), text::plain(&it.state))
            });
            writeln!(out, "{:<16} {owner}", format!("partition {}", it.partition))?;
        }
        Ok(())
    }
}
