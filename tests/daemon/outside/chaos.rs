//! Members join, stop, die and freeze at random, under steady ingest and steady questions.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, Message, Offset};
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{BatchRequest, EarliestArrivalRequest, Freshness, Query, answer, query};
use tokio::runtime::Builder;
use tonic::Code;
use tonic::transport::Endpoint;

use super::noida::Noida;
use super::{Server, free_port};
use crate::support::{Daemon, Group, Mock, TIMEOUT, Topic, earliest, settle, signal, wait_until};

const FAULTS: usize = 50;
const PARTITIONS: i32 = 4;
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
struct World {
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
    fn produce(&self, topic: &Topic) {
        let mut config = topic.config();
        config.set("partitioner", "murmur2_random").set("linger.ms", "0").set("retries", "0");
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
                r#"{{"graph":"{key}","op":"{op}","source":{u},"target":{v},"departure":{departure},"arrival":{arrival},"directed":true}}"#
            );
            producer.send(BaseRecord::to(&topic.name).key(&key).payload(&value)).unwrap();
            let (partition, offset) = receipts.recv_timeout(TIMEOUT).unwrap();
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

    /// Asks any member. An answer may be refused, but is never older than one that came before it.
    fn ask(&self) {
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
                    source: "0".to_owned(),
                    target: target.to_string(),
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
                // The member is dead or frozen.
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

    fn wait_for_answers_from_every_partition(&self) {
        let before = self.answers.lock().unwrap().len();
        wait_until("every partition has answered", || {
            let (log, answers) = (self.log.lock().unwrap(), self.answers.lock().unwrap());
            let partitions = answers[before..].iter().map(|answer| log.graphs[&answer.graph].0);
            partitions.collect::<BTreeSet<_>>().len() == PARTITIONS as usize
        });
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
        assert!(answers.len() > 4 * FAULTS && journeys > answers.len());
    }
}

/// noida-db can hang when one rebalance runs into another, so there each is waited for.
fn storm(topic: &Topic, group: &Group, noida: Option<&Noida>) {
    let mut trims = 0;
    let (world, mut rng) = (World::default(), fastrand::Rng::with_seed(3));
    let (mut members, mut frozen) =
        (vec![group.member(""), group.member("")], Vec::<Daemon>::new());
    thread::scope(|scope| {
        let _curtain = Curtain(&world);
        scope.spawn(|| world.produce(topic));
        wait_until("every graph has an event", || world.log.lock().unwrap().graphs.len() == GRAPHS);
        settle(&[&members[0], &members[1]], "");
        let asker = scope.spawn(|| world.ask());
        for _ in 0..FAULTS {
            let victim = rng.usize(..members.len());
            let sleeper = frozen.pop();
            let (fault, before, process) = (rng.u8(..4), members.len(), members[victim].id());
            match fault {
                _ if members.len() == 1 => members.push(group.member("")),
                0 if members.len() < 3 => members.push(group.member("")),
                0 | 1 => members.swap_remove(victim).stop(),
                2 => drop(members.swap_remove(victim)),
                _ => frozen.push(members.swap_remove(victim)),
            }
            frozen.iter().for_each(|member| signal("STOP", member.id()));
            if let Some(noida) = noida {
                if fault >= 2 && before > 1 {
                    noida.time_out(&group.client_id(process));
                }
                settle(&Vec::from_iter(&members), "");
            }
            members.extend(sleeper.inspect(|member| signal("CONT", member.id())));
            *world.addresses.lock().unwrap() = members.iter().map(|it| it.grpc.clone()).collect();
            noida.inspect(|_| _ = settle(&Vec::from_iter(&members), ""));
            // Sometimes the next fault comes in the middle of a rebalance.
            thread::sleep(Duration::from_millis(rng.u64(..1000)));
            if rng.u8(..4) > 0 {
                assert!(!asker.is_finished());
                world.wait_for_answers_from_every_partition();
            }
            // librdkafka's cluster cannot be trimmed.
            let partition = rng.i32(0..PARTITIONS);
            if let Some(noida) = noida
                && let stored @ Offset::Offset(1..) = Group::stored(topic, partition)
            {
                noida.trim(topic, partition, stored);
                trims += 1;
            }
        }
    });
    assert!(noida.is_none() || trims > FAULTS / 2);
    drop(frozen);
    while members.len() > 1 {
        members.swap_remove(0).stop();
        settle(&Vec::from_iter(&members), "");
    }
    let (last, bad) = (&members[0], world.log.lock().unwrap().bad);
    settle(&[last], "");
    (0..GRAPHS).for_each(|graph| {
        _ = last.insist(&format!("query spread 0 --fresh --graph g{graph}"), "").ok()
    });
    let status = last.status();
    assert_eq!((&status["rejected_events"], &status["history_gap"]), (&bad.into(), &false.into()));
    world.compare_with_the_oracle();
}

#[test]
#[ignore = "takes minutes"]
fn every_answer_is_right_through_fifty_faults_on_librdkafkas_cluster_with_a_folder() {
    let mock = Mock::new();
    let topic = mock.topic("events", PARTITIONS);
    storm(&topic, &Group::new(&topic), None);
}

#[test]
#[ignore = "takes minutes, and needs noida-db, named by TEST_NOIDA, and moto_server"]
fn every_answer_is_right_through_fifty_faults_on_a_trimmed_noida_db_with_s3() {
    let (noida, port) = (Noida::start(), free_port());
    let mut moto = Command::new("moto_server");
    let _moto = Server::start(moto.args(["-H", "127.0.0.1", "-p", &port.to_string()]), port);
    let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    write!(stream, "PUT /checkpoints HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.contains(" 200 "), "{reply}");

    let topic = noida.topic("events", PARTITIONS);
    storm(&topic, &Group::in_store(&topic, Some(port)).with_session(Noida::SESSION), Some(&noida));
}
