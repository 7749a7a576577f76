//! The figures that a user would decide by, picked from the tables.

use std::fmt::Write;

use crate::report::Report;

/// What it says, and the table, row and column that it is from.
const HEADLINES: [(&str, [&str; 3]); 14] = [
    (
        "Reachability within four hops among 10M payments / plain lists",
        ["Rules", "payments, 10M: 4 hops", "Reach"],
    ),
    (
        "Earliest arrival among 10M payments, avoiding the busiest / a scan (S)",
        ["Rules", "payments, 10M: avoiding", "Earliest"],
    ),
    ("Earliest arrival among 10M payments / a scan", ["Meshes", "payments, 10M", "Earliest"]),
    ("Reachability among them / a scan", ["Meshes", "payments, 10M", "Reach"]),
    ("Everything that one of them reaches / a scan", ["Meshes", "payments, 10M", "Spread"]),
    (
        "Earliest arrival in MathOverflow's 390,000 interactions / a scan",
        ["Meshes", "mathoverflow", "Earliest"],
    ),
    (
        "Earliest arrival on a line with 6M contacts / walking it",
        ["Trees", "Deep line", "Earliest"],
    ),
    (
        "Earliest arrival over 50,000 flapping links / Dijkstra",
        ["Links", "Flapping links: earliest", "Time"],
    ),
    ("Bytes for a payment", ["Memory", "payments, 10M", "Inserted in order"]),
    ("Bytes for a contact on a shallow tree", ["Memory", "Shallow tree", "Inserted in order"]),
    ("Catching up with a backlog of payments", ["10M payments", "payments, 10M", "Daemon"]),
    (
        "Catching up with a backlog on a shallow tree",
        ["Kafka to queryable", "Shallow tree", "Daemon"],
    ),
    ("Restarting from a checkpoint of 10M payments", ["10M payments", "payments, 10M", "Restore"]),
    ("Queries over gRPC, 32 at a time", ["Unary calls", "Shallow tree", "EarliestArrival"]),
];

pub fn markdown(report: &Report) -> String {
    let mut table = "| What | Result |\n|---|---|\n".to_owned();
    for (name, place) in HEADLINES {
        _ = writeln!(table, "| {name} | {} |", report.cell(place).unwrap_or("not run"));
    }
    table
}
