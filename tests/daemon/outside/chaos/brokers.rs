//! The leaders among three brokers die, freeze and stop in turn, under a daemon alone.

use super::world::{PARTITIONS, World};
use crate::support::{Daemon, Kafka};

type Action = fn(&Kafka, i32);

/// Each fault, and what ends it.
const FAULTS: [(Action, Action); 3] = [
    (Kafka::kill, Kafka::restart),
    (Kafka::freeze, Kafka::thaw),
    (Kafka::terminate, Kafka::restart),
];
const ROUNDS: usize = 2;

#[test]
#[ignore = "takes minutes, and needs java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn every_answer_is_right_while_leaders_are_killed_frozen_and_restarted() {
    let kafka = Kafka::with_brokers(3);
    let topic = kafka.topic_with("events", PARTITIONS, &[("min.insync.replicas", "2")]);
    let (world, daemons) = (World::default(), [Daemon::ready(&topic.flags)]);
    world.set_daemons(&daemons);
    world.during(&topic, || {
        for (partition, (fault, remedy)) in (0..PARTITIONS).cycle().zip(FAULTS.repeat(ROUNDS)) {
            let leader = kafka.leader(&topic, partition);
            fault(&kafka, leader);
            world.wait_for_news_from_every_partition();
            remedy(&kafka, leader);
            kafka.wait_until_in_sync(&topic);
            world.wait_for_news_from_every_partition();
        }
    });
    world.check(&daemons[0]);
}
