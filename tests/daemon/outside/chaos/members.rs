//! The members of a group join, stop, die and freeze at random.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::thread;
use std::time::Duration;

use rdkafka::Offset;

use super::world::{PARTITIONS, World};
use crate::support::{Daemon, Group, Kafka, Mock, Server, Topic, free_port, settle, signal};

const FAULTS: usize = 50;

/// `after_fault` is given a random partition.
fn storm(topic: &Topic, group: &Group, mut after_fault: impl FnMut(i32)) {
    let (world, mut rng) = (World::default(), fastrand::Rng::with_seed(3));
    let mut members = vec![group.member(""), group.member("")];
    let mut frozen = Vec::<Daemon>::new();
    world.during(topic, || {
        settle(&[&members[0], &members[1]], "");
        for _ in 0..FAULTS {
            let victim = rng.usize(..members.len());
            let sleeper = frozen.pop();
            match rng.u8(..4) {
                _ if members.len() == 1 => members.push(group.member("")),
                0 if members.len() < 3 => members.push(group.member("")),
                0 | 1 => members.swap_remove(victim).stop(),
                2 => drop(members.swap_remove(victim)),
                _ => frozen.push(members.swap_remove(victim)),
            }
            frozen.iter().for_each(|member| signal("STOP", member.id()));
            members.extend(sleeper.inspect(|member| signal("CONT", member.id())));
            world.set_daemons(&members);
            // Sometimes the next fault comes in the middle of a rebalance.
            thread::sleep(Duration::from_millis(rng.u64(..1000)));
            if rng.u8(..4) > 0 {
                world.wait_for_news_from_every_partition();
            }
            after_fault(rng.i32(0..PARTITIONS));
        }
    });
    drop(frozen);
    while members.len() > 1 {
        members.swap_remove(0).stop();
    }
    settle(&[&members[0]], "");
    world.check(&members[0]);
}

#[test]
#[ignore = "takes minutes"]
fn every_answer_is_right_through_fifty_faults_on_librdkafkas_cluster_with_a_folder() {
    let mock = Mock::new();
    let topic = mock.topic("events", PARTITIONS);
    storm(&topic, &Group::new(&topic), |_| {});
}

#[test]
#[ignore = "takes minutes, and needs moto_server, java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn every_answer_is_right_through_fifty_faults_on_three_trimmed_brokers_with_s3() {
    let (kafka, port) = (Kafka::with_brokers(3), free_port());
    let mut moto = Command::new("moto_server");
    let _moto = Server::start(moto.args(["-H", "127.0.0.1", "-p", &port.to_string()]), port);
    let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    write!(stream, "PUT /checkpoints HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.contains(" 200 "), "{reply}");

    let topic = kafka.topic("events", PARTITIONS);
    let mut trims = 0;
    storm(&topic, &Group::in_store(&topic, Some(port)), |partition| {
        if let stored @ Offset::Offset(1..) = Group::stored(&topic, partition) {
            kafka.trim(&topic, partition, stored);
            trims += 1;
        }
    });
    assert!(trims > FAULTS / 2);
}
