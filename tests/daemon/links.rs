//! Intervals, ups and downs, as a gRPC client sees them.

use futures_util::TryStreamExt;
use timereach::proto::*;
use tonic::Code;

use crate::support::{Daemon, Mock, Topic};

/// The probe sees the relay from 10 until 20. The relay's link is up from 30 until 40, and again
/// from 60 on. A courier leaves the ground at 37.
const PLAN: &str = r#"{"op": "interval", "source": "probe", "target": "relay", "departure": 10, "arrival": 12, "until": 20, "directed": true}
{"op": "up", "source": "relay", "target": "ground", "departure": 60, "arrival": 61, "directed": true}
{"op": "up", "source": "relay", "target": "ground", "departure": 30, "arrival": 35, "directed": true}
{"op": "down", "source": "relay", "target": "ground", "departure": 40, "directed": true}
{"source": "ground", "target": "lab", "departure": 37, "arrival": 38, "directed": true}"#;

fn send(topic: &Topic, records: &str) {
    topic.send(0, records.lines().map(|record| Some(record.as_bytes())));
}

fn times(hops: &[Hop]) -> Vec<(&str, i64, i64)> {
    hops.iter().map(|hop| (&*hop.target, hop.departure, hop.arrival)).collect()
}

#[tokio::test]
async fn journeys_spreads_and_watches_give_the_times_at_which_links_are_really_used() {
    let mock = Mock::new();
    let topic = mock.topic("links", 1);
    send(&topic, PLAN);
    let daemon = Daemon::ready(&topic.flags);
    let mut client = daemon.client().await;
    let status = client.status(StatusRequest::default()).await.unwrap().into_inner();
    assert_eq!((status.intervals, status.switches, status.contacts), (1, 3, 1));

    let earliest = |target: &str, from| EarliestArrivalRequest {
        source: "probe".into(),
        target: target.into(),
        depart_from: Some(from),
        with_journey: true,
        ..Default::default()
    };
    let forward = [("relay", 15, 17), ("ground", 30, 35), ("lab", 37, 38)];
    let response = client.earliest_arrival(earliest("lab", 15)).await.unwrap().into_inner();
    assert_eq!((response.arrival, times(&response.journey)), (Some(38), forward.to_vec()));
    let closed = client.earliest_arrival(earliest("relay", 20)).await.unwrap().into_inner();
    assert_eq!(closed.arrival, None);

    let latest = |source: &str, target: &str| LatestDepartureRequest {
        source: source.into(),
        target: target.into(),
        with_journey: true,
        ..Default::default()
    };
    let backward = [("lab", 37, 38), ("ground", 32, 37), ("relay", 19, 21)];
    let mut response = client.latest_departure(latest("probe", "lab")).await.unwrap().into_inner();
    response.journey.reverse();
    assert_eq!((response.departure, times(&response.journey)), (Some(19), backward.to_vec()));
    let endless = client.latest_departure(latest("relay", "ground")).await.unwrap_err();
    assert!(endless.code() == Code::InvalidArgument && endless.message().contains("arrive_by"));

    for (seed, is_backward, expected) in [("probe", false, forward), ("lab", true, backward)] {
        let request = SpreadRequest {
            seeds: vec![seed.into()],
            backward: is_backward,
            depart_from: Some(15),
            ..Default::default()
        };
        let messages = client.spread(request).await.unwrap().into_inner();
        assert_eq!(times(&messages.map_ok(|it| it.hops).try_concat().await.unwrap()), expected);
    }

    let query = Query { kind: Some(query::Kind::EarliestArrival(earliest("ground", 15))) };
    let request = WatchRequest { query: Some(query), ..Default::default() };
    let mut answers = client.watch(request).await.unwrap().into_inner();
    let link = r#""source": "relay", "target": "ground", "directed": true"#;
    for (change, arrival) in [
        (None, Some(35)),
        (Some(("retract_up", 30)), Some(61)),
        (Some(("up", 16)), Some(17)),
        (Some(("down", 17)), Some(61)),
        (Some(("retract_up", 60)), None),
    ] {
        if let Some((op, time)) = change {
            send(&topic, &format!(r#"{{"op": "{op}", "departure": {time}, {link}}}"#));
        }
        let answer = answers.message().await.unwrap().unwrap().answer.unwrap().kind.unwrap();
        assert!(
            matches!(&answer, answer::Kind::EarliestArrival(it) if it.arrival == arrival),
            "{answer:?}"
        );
    }
}
