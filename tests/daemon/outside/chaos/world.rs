//! Steady ingest and steady questions, and the oracle that checks each answer at its position.
//!
//! No two graphs have a vertex in common, and each lives in one partition. So a daemon alone, which
//! holds them all as one graph, has to give the same answers as a group.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, Message};
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{BatchRequest, EarliestArrivalRequest, Freshness, Query, answer, query};
use tokio::runtime::Builder;
use tonic::Code;
use tonic::transport::Endpoint;

use crate::support::{Daemon, Topic, earliest, wait_until};

pub const PARTITIONS: i32 = 4;
const GRAPHS: usize = 12;
const VERTICES: u32 = 8;

/// Departure, arrival, source, target.
type Contact = (i64, i64, u32, u32);

/// By offset: a contact, and whether it is retracted.
type Events = BTreeMap<i64, (Contact, bool)>;

/// What the producer has had acknowledged.
#[derive(Default)]
struct Log {
    /// Each graph's partition, and its events.
    graphs: BTreeMap<usize, (i32, Events)>,
    /// Records that are no event.
    bad: u64,
}

struct Answer {
    graph: usize,
    offset: i64,
    /// From vertex 0 at this time, to each of the others.
    from: i64,
    arrivals: Vec<Option<i64>>,
}

#[derive(Default)]
pub struct World {
    log: Mutex<Log>,
    addresses: Mutex<Vec<String>>,
    answers: Mutex<Vec<Answer>>,
    is_over: AtomicBool,
}

/// Ends the other threads, also when this one fails.
struct Curtain<'a>(&'a World);

impl Drop for Curtain<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Ordering::Relaxed);
    }
}

/// Passes on the partition and the offset of each record.
struct Receipts(Sender<(i32, i64)>);

impl ClientContext for Receipts {}

impl ProducerContext for Receipts {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        _ = result.as_ref().map(|record| self.0.send((record.partition(), record.offset())));
    }
}

impl World {
    /// Runs `faults` while events are written to the topic, and the daemons are asked.
    pub fn during(&self, topic: &Topic, faults: impl FnOnce()) {
        thread::scope(|scope| {
            let _curtain = Curtain(self);
            scope.spawn(|| self.produce(topic));
            wait_until("every graph has an event", || {
                self.log.lock().unwrap().graphs.len() == GRAPHS
            });
            scope.spawn(|| self.ask());
            faults();
        });
    }

    /// The daemons to ask from now on.
    pub fn set_daemons(&self, daemons: &[Daemon]) {
        *self.addresses.lock().unwrap() = daemons.iter().map(|it| it.grpc.clone()).collect();
    }

    fn produce(&self, topic: &Topic) {
        let _curtain = Curtain(self);
        let mut config = topic.config();
        config.set("partitioner", "murmur2_random").set("linger.ms", "0");
        // Each record is written once, and a frozen leader is soon given up on.
        config.set("enable.idempotence", "true").set("socket.timeout.ms", "3000");
        config.set("topic.metadata.refresh.interval.ms", "1000");
        let (sender, receipts) = mpsc::channel();
        let producer: ThreadedProducer<_> = config.create_with_context(Receipts(sender)).unwrap();
        let (mut rng, mut recent) = (fastrand::Rng::with_seed(1), vec![Vec::new(); GRAPHS]);
        for step in (0..).take_while(|_| !self.is_over.load(Ordering::Relaxed)) {
            let (graph, departure) = (step % GRAPHS, (step / GRAPHS) as i64 + rng.i64(0..20));
            let (u, detour) = (rng.u32(..VERTICES), rng.u32(1..VERTICES));
            recent[graph].push((departure, departure + rng.i64(0..3), u, (u + detour) % VERTICES));
            let is_retracted = step > 10 * GRAPHS && rng.u8(..3) == 0;
            let back = if is_retracted { rng.usize(..8) } else { 0 };
            let contact @ (departure, arrival, u, v) =
                *recent[graph].iter().nth_back(back).unwrap();
            let (is_bad, op) = (step % 31 == 30, if is_retracted { "retract" } else { "contact" });
            let (key, op) = (format!("g{graph}"), if is_bad { "unheard-of" } else { op });
            let value = format!(
                r#"{{"graph":"{key}","op":"{op}","source":"{key}-{u}","target":"{key}-{v}","departure":{departure},"arrival":{arrival},"directed":true}}"#
            );
            producer.send(BaseRecord::to(&topic.name).key(&key).payload(&value)).unwrap();
            let (partition, offset) = receipts.recv_timeout(Duration::from_secs(90)).unwrap();
            let mut log = self.log.lock().unwrap();
            if is_bad {
                log.bad += 1;
            } else {
                let (_, events) = log.graphs.entry(graph).or_insert((partition, BTreeMap::new()));
                events.insert(offset, (contact, is_retracted));
            }
            drop(log);
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Asks any daemon. An answer may be refused, but is never older than one that came before it.
    fn ask(&self) {
        let _curtain = Curtain(self);
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let (mut rng, mut newest) = (fastrand::Rng::with_seed(2), BTreeMap::new());
        while !self.is_over.load(Ordering::Relaxed) {
            thread::sleep(Duration::from_millis(10));
            let (graph, latest) = (rng.usize(..GRAPHS), rng.u8(..4) == 0);
            let Some(address) = rng.choice(self.addresses.lock().unwrap().clone()) else {
                continue;
            };
            let (partition, (last, from)) = {
                let log = self.log.lock().unwrap();
                let (partition, events) = &log.graphs[&graph];
                let (&offset, (contact, _)) = events.last_key_value().unwrap();
                (*partition, (offset, contact.0 - rng.i64(0..80)))
            };
            let to = |target: u32| Query {
                kind: Some(query::Kind::EarliestArrival(EarliestArrivalRequest {
                    source: format!("g{graph}-0"),
                    target: format!("g{graph}-{target}"),
                    depart_from: Some(from),
                    ..Default::default()
                })),
            };
            let request = BatchRequest {
                graph: format!("g{graph}"),
                queries: (1..VERTICES).map(to).collect(),
                freshness: Some(Freshness { latest, ..Freshness::default() }),
            };
            let response = runtime.block_on(async {
                let channel =
                    Endpoint::from_shared(format!("http://{address}")).unwrap().connect_lazy();
                let mut client = ReachabilityServiceClient::new(channel);
                tokio::time::timeout(Duration::from_millis(300), client.batch(request)).await
            });
            let response = match response {
                Ok(Ok(response)) => response.into_inner(),
                Ok(Err(status)) if status.metadata().contains_key("timereach-features") => {
                    assert_eq!(status.code(), Code::Unavailable, "{status}");
                    continue;
                }
                // The daemon is dead or frozen.
                _ => continue,
            };
            let offset = response.position.unwrap().offsets[&partition];
            assert!(newest.insert(partition, offset) <= Some(offset) && (!latest || last < offset));
            let arrival = |answer: timereach::proto::Answer| match answer.kind.unwrap() {
                answer::Kind::EarliestArrival(found) => found.arrival,
                answer::Kind::Error(error) if error.code == Code::NotFound as i32 => None,
                other => panic!("{other:?}"),
            };
            let arrivals = response.answers.into_iter().map(arrival).collect();
            self.answers.lock().unwrap().push(Answer { graph, offset, from, arrivals });
        }
    }

    /// Waits until every partition has given an answer that takes in a record written from now on.
    pub fn wait_for_news_from_every_partition(&self) {
        let mut ends = BTreeMap::new();
        for (partition, events) in self.log.lock().unwrap().graphs.values() {
            let end = ends.entry(*partition).or_insert(0);
            *end = events.last_key_value().map_or(0, |(offset, _)| offset + 1).max(*end);
        }
        assert_eq!(ends.len(), PARTITIONS as usize);
        let mut seen = self.answers.lock().unwrap().len();
        wait_until("every partition has answered with news", || {
            assert!(!self.is_over.load(Ordering::Relaxed), "the producer or the asker has failed");
            let (log, answers) = (self.log.lock().unwrap(), self.answers.lock().unwrap());
            for answer in &answers[seen..] {
                let partition = log.graphs[&answer.graph].0;
                ends.retain(|&id, &mut end| id != partition || answer.offset <= end);
            }
            seen = answers.len();
            ends.is_empty()
        });
    }

    /// `last` has to own every graph, and to have rejected each bad record exactly once.
    pub fn check(self, last: &Daemon) {
        for graph in 0..GRAPHS {
            last.insist(&format!("query spread g{graph}-0 --fresh --graph g{graph}"), "").ok();
        }
        let (status, bad) = (last.status(), self.log.lock().unwrap().bad);
        assert_eq!(status["rejected_events"], bad);
        assert_eq!(status["history_gap"], false);
        self.compare_with_the_oracle();
    }

    fn compare_with_the_oracle(self) {
        let (log, answers) = (self.log.into_inner().unwrap(), self.answers.into_inner().unwrap());
        for Answer { graph, offset, from, arrivals } in &answers {
            let mut contacts = BTreeSet::new();
            for (_, &(contact, is_retracted)) in log.graphs[graph].1.range(..offset) {
                match is_retracted {
                    _ if contact.0 < *from => {}
                    true => _ = contacts.remove(&contact),
                    false => _ = contacts.insert(contact),
                }
            }
            let expected = (1..VERTICES).map(|to| earliest(contacts.iter().copied(), 0, to, *from));
            assert_eq!(*arrivals, expected.collect::<Vec<_>>(), "g{graph} at {offset}");
        }
        let journeys = answers.iter().flat_map(|answer| &answer.arrivals).flatten().count();
        println!("{} answers with {journeys} journeys agree with the oracle", answers.len());
        assert!(answers.len() > 200 && journeys > answers.len());
    }
}
