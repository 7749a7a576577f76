//! Tables of several kinds go through connectors of several kinds, and every answer is the table's.

use std::thread;

use super::PAGE;
use super::connect::Connect;
use super::follower::{Follower, inspect};
use super::postgres::Postgres;
use crate::manual::{blocks, entries};
use crate::support::{Kafka, Scratch, Topic, free_port, wait_until};

/// Each table's name, its type of time, what else it has, and whether it keeps whole old rows.
const TABLES: [(&str, &str, &str, bool); 5] = [
    ("keyed", "timestamptz", ", id bigserial primary key", false),
    ("keyless", "timestamp", "", true),
    ("dated", "date", ", id uuid primary key default gen_random_uuid()", false),
    ("composite", "timestamptz", ", id bigserial, primary key (tenant, id)", false),
    ("whole", "timestamp", ", id bigserial primary key", true),
];

const NO_SCHEMAS: &str = "key.converter=org.apache.kafka.connect.json.JsonConverter
    key.converter.schemas.enable=false
    value.converter=org.apache.kafka.connect.json.JsonConverter
    value.converter.schemas.enable=false";
const FLATTEN: &str = "transforms=flatten
    transforms.flatten.type=io.debezium.transforms.ExtractNewRecordState";
const REWRITE: &str = "transforms.flatten.delete.tombstone.handling.mode=rewrite";

const RANDOM_TIME: &str = "timestamptz '2024-03-01' + random() * interval '300 days'";

struct Pipeline {
    connect: Connect,
    kafka: Kafka,
    postgres: Postgres,
    _folder: Scratch,
}

/// A file that the page shows.
fn file(name: &str) -> String {
    entries(PAGE).into_iter().find(|(command, _)| *command == format!("cat {name}")).unwrap().1
}

impl Pipeline {
    fn start() -> Self {
        let (kafka, postgres) = (Kafka::start(), Postgres::start());
        let (folder, port) = (Scratch::new(), free_port());
        let worker = format!(
            "{}bootstrap.servers={}\nlisteners=http://127.0.0.1:{port}\noffset.flush.interval.ms=300",
            file("worker.properties"),
            kafka.brokers()
        );
        let connect = Connect::start(&folder, &[&folder.write("worker", worker)], port);
        postgres.run("create table marks (tenant uuid primary key default gen_random_uuid())");
        Self { connect, kafka, postgres, _folder: folder }
    }

    /// The page's connector, with a name of its own, three partitions and these other properties.
    fn add(&self, name: &str, tables: &[&str], properties: &[&str]) {
        let properties = format!(
            "{}publication.name={name}
            database.hostname=127.0.0.1
            database.port={}
            table.include.list=public.(marks|{})
            topic.creation.default.partitions=3
            poll.interval.ms=100
            {}",
            file("payments.properties").replace("bank1", name),
            self.postgres.port,
            tables.join("|"),
            properties.join("\n")
        );
        self.connect.add(name, &properties);
    }

    fn topic(&self, connector: &str, table: &str) -> Topic {
        Topic::new(&self.kafka.brokers(), &format!("{connector}.public.{table}"))
    }

    /// Waits until Kafka has all that is committed. Connect stores a change's offset once Kafka has
    /// it and all before it, so a later change is made for each connector to report.
    fn wait_for(&self, connectors: &[&str]) {
        let now: u64 =
            self.postgres.run("select pg_current_wal_insert_lsn() - '0/0'").trim().parse().unwrap();
        for name in connectors {
            wait_until(&format!("{name} has caught up"), || {
                let offset = &self.connect.get(name, "offsets")["offsets"][0]["offset"];
                let is_past = offset["snapshot"].is_null() && offset["lsn"].as_u64() >= Some(now);
                if !is_past {
                    self.postgres.run("insert into marks default values");
                }
                is_past
            });
        }
    }
}

fn inserts(table: &str, count: u32) -> String {
    format!(
        "insert into {table} (tenant, payer, payee, amount, paid_at)
         select 't' || floor(random() * 4), n % 40, (n + 1 + floor(random() * 9)::int) % 40,
                random() * 1000, {RANDOM_TIME}
         from generate_series(1, {count}) n;"
    )
}

/// Inserts, twins, updates of each column that matters, and deletes.
fn changes(table: &str) -> String {
    let some = "where random() < 0.08";
    let columns = "tenant, payer, payee, amount, paid_at";
    let new_id = match table {
        "keyless" => "amount = 0",
        _ => "id = default",
    };
    format!(
        "{}
        insert into {table} ({columns}) select {columns} from {table} {some};
        update {table} set paid_at = {RANDOM_TIME} {some};
        update {table} set payee = (payer::int + 1 + floor(random() * 9)::int) % 40 {some};
        update {table} set tenant = 't' || floor(random() * 4) {some};
        update {table} set {new_id} {some};
        delete from {table} {some};
        delete from {table} {some};",
        inserts(table, 30)
    )
}

#[test]
#[ignore = "needs Apache Kafka, Debezium and PostgreSQL"]
fn suggested_flags_follow_each_table_through_changes_kills_a_lost_slot_and_a_truncate() {
    let pipeline = Pipeline::start();
    let postgres = &pipeline.postgres;
    for (table, time, rest, is_full) in TABLES {
        postgres.run(&format!(
            "select setseed(0);
            create table {table} (tenant text not null, payer text not null, payee text not null,
                amount numeric not null, paid_at {time} not null default now(), memo text{rest});
            alter table {table} replica identity {};
            {}",
            if is_full { "full" } else { "default" },
            inserts(table, 150)
        ));
    }
    let by_tenant =
        &blocks(PAGE, "properties").next().unwrap().replace("payments", "(composite|whole)");
    let connectors: [(_, &[_], &[_]); 6] = [
        ("schemas", &["keyed", "keyless", "dated", "composite"], &[]),
        ("bare", &["keyed", "keyless", "dated"], &[NO_SCHEMAS]),
        ("flat", &["keyed", "keyless"], &[FLATTEN]),
        ("rewritten", &["keyed"], &[NO_SCHEMAS, FLATTEN, REWRITE]),
        ("tenants", &["composite", "whole"], &[by_tenant]),
        (
            "flat_tenants",
            &["composite"],
            &[by_tenant, FLATTEN, REWRITE, "transforms=flatten,tenant"],
        ),
    ];
    connectors.iter().for_each(|(name, tables, properties)| pipeline.add(name, tables, properties));
    let names = connectors.map(|(name, ..)| name);
    pipeline.wait_for(&names);

    for (connector, table, is_group, why) in [
        ("flat", "keyless", false, "flattened rows with no key"),
        ("schemas", "composite", true, "postgresql.md#many-graphs"),
    ] {
        let shown = inspect(&pipeline.topic(connector, table), is_group);
        assert!(shown.contains(why) && !shown.contains("Suggested flags"), "{shown}");
    }
    let mut followers = Vec::new();
    for (name, tables, _) in connectors {
        for &table in tables.iter().filter(|&&table| (name, table) != ("flat", "keyless")) {
            followers.push(Follower::new(
                pipeline.topic(name, table),
                table,
                name.contains("tenants"),
            ));
        }
    }
    followers.iter().for_each(|follower| follower.check(postgres));

    let round = |seed: u32| {
        let all = TABLES.map(|(table, ..)| changes(table)).concat();
        postgres.run(&format!("select setseed(0.{seed}); {all}"));
    };
    round(1);
    pipeline.wait_for(&names);
    thread::scope(|scope| {
        scope.spawn(|| (2..6).for_each(round));
        followers.iter_mut().for_each(Follower::restart);
    });
    pipeline.wait_for(&names);
    for follower in &followers {
        follower.check(postgres);
        let shown = inspect(&follower.topic, follower.daemons.len() > 1);
        assert!(shown.contains("Suggested flags") && !shown.contains("second snapshot"), "{shown}");
    }

    // Those of the first two connectors for the table with a key.
    let mut followers = followers.into_iter().filter(|follower| follower.table == "keyed");
    let [truncated, resnapshotted] = [(); 2].map(|()| followers.next().unwrap());
    drop(followers);
    names[1..].iter().for_each(|name| pipeline.connect.remove(name));
    a_snapshot_into_the_old_topic_is_warned_of(&pipeline, resnapshotted);
    a_truncate_is_mended_by_a_new_topic(&pipeline, truncated);
}

fn a_snapshot_into_the_old_topic_is_warned_of(pipeline: &Pipeline, follower: Follower) {
    assert!(!follower.daemons[0].log().contains("second snapshot"));
    pipeline.add("new_slot", &["keyed"], &[NO_SCHEMAS, "topic.prefix=bare"]);
    follower.daemons[0].logged("the topic has a second snapshot");
}

fn a_truncate_is_mended_by_a_new_topic(pipeline: &Pipeline, mut follower: Follower) {
    pipeline.add("compacted", &["keyed"], &["topic.creation.default.cleanup.policy=compact"]);
    pipeline.wait_for(&["compacted"]);
    pipeline.postgres.run(&format!("truncate keyed; {}", inserts("keyed", 100)));
    follower.daemons.remove(0).ended().fails(4, "truncates the table");
    wait_until("the compacted topic has stopped its connector", || {
        pipeline.postgres.run("insert into marks default values");
        pipeline.connect.get("compacted", "status")["tasks"][0]["state"] == "FAILED"
    });

    pipeline.add("anew", &["keyed"], &[]);
    pipeline.wait_for(&["anew"]);
    let follower = Follower::new(pipeline.topic("anew", "keyed"), "keyed", false);
    pipeline.postgres.run(&changes("keyed"));
    pipeline.wait_for(&["anew"]);
    follower.check(&pipeline.postgres);
}
