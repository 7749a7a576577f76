//! The gRPC contract: codes, limits, streams, and long searches.

use std::fmt::Write;
use std::time::Duration;

use futures_util::{TryStreamExt, future};
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::*;
use tonic::transport::Endpoint;
use tonic::{Code, Request, Status};
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
};

use crate::support::{Daemon, Scratch, append};

/// A daemon that follows a file, which starts as a line of this many edges that one train runs.
fn line(edges: u32, flags: &str) -> (Daemon, String, Scratch) {
    let mut rows = "from,to,start,end\n".to_owned();
    (0..edges).for_each(|v| writeln!(rows, "{v},{},{v},{}", v + 1, v + 1).unwrap());
    let scratch = Scratch::new();
    let file = scratch.write("events", rows);
    (Daemon::ready(&format!("--file {file} --directed --follow {flags}")), file, scratch)
}

fn earliest(source: u32, target: u32) -> EarliestArrivalRequest {
    EarliestArrivalRequest {
        source: source.to_string(),
        target: target.to_string(),
        ..Default::default()
    }
}

fn query(request: EarliestArrivalRequest) -> Query {
    Query { kind: Some(query::Kind::EarliestArrival(request)) }
}

fn watch(source: u32, target: u32) -> WatchRequest {
    WatchRequest { query: Some(query(earliest(source, target))), ..Default::default() }
}

/// The arrival, or the code of the error.
fn arrival(answer: Answer) -> Result<Option<i64>, Code> {
    match answer.kind.unwrap() {
        answer::Kind::EarliestArrival(response) => Ok(response.arrival),
        answer::Kind::Error(error) => Err(error.code.into()),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused<T>(result: Result<T, Status>, code: Code, why: &str) {
    let status = result.err().expect("it was answered");
    assert!(status.code() == code && status.message().contains(why), "{status:?}");
}

#[tokio::test]
async fn bad_requests_get_their_code_and_limits_their_name() {
    let (daemon, _, _scratch) = line(5, "--max-hops 4 --max-watches 1");
    let mut client = daemon.client().await;
    assert_refused(client.earliest_arrival(earliest(0, 99)).await, Code::NotFound, "\"99\"");
    assert_refused(
        client.earliest_arrival(earliest(1, 1)).await,
        Code::InvalidArgument,
        "depart_from",
    );
    let long_name = EarliestArrivalRequest { source: "x".repeat(100_000), ..earliest(0, 1) };
    assert_refused(
        client.earliest_arrival(long_name).await,
        Code::InvalidArgument,
        "limit for a name is 256",
    );
    let huge = EarliestArrivalRequest { source: "x".repeat(9 << 20), ..earliest(0, 1) };
    assert_refused(client.earliest_arrival(huge).await, Code::OutOfRange, "limit");
    let backwards = ReachableRequest {
        source: "0".into(),
        target: "1".into(),
        depart_from: Some(2),
        arrive_by: Some(1),
        ..Default::default()
    };
    assert_refused(client.reachable(backwards).await, Code::InvalidArgument, "before depart_from");

    let journey =
        |target| query(EarliestArrivalRequest { with_journey: true, ..earliest(0, target) });
    let fresh =
        query(EarliestArrivalRequest { freshness: Some(Freshness::default()), ..earliest(0, 1) });
    let queries = vec![
        journey(3),
        journey(2),
        query(earliest(5, 0)),
        query(earliest(0, 99)),
        Query::default(),
        fresh,
    ];
    let answers = client
        .batch(BatchRequest { queries, ..Default::default() })
        .await
        .unwrap()
        .into_inner()
        .answers;
    let expected = [
        Ok(Some(3)),
        Err(Code::ResourceExhausted),
        Ok(None),
        Err(Code::NotFound),
        Err(Code::InvalidArgument),
        Err(Code::InvalidArgument),
    ];
    assert_eq!(answers.into_iter().map(arrival).collect::<Vec<_>>(), expected);
    assert_refused(
        client
            .batch(BatchRequest { queries: vec![Query::default(); 10_001], ..Default::default() })
            .await,
        Code::InvalidArgument,
        "10000",
    );

    let spread = |seeds, limit| SpreadRequest {
        seeds: vec!["0".into(); seeds],
        limit,
        ..Default::default()
    };
    assert_refused(client.spread(spread(0, 0)).await, Code::InvalidArgument, "at least one seed");
    assert_refused(client.spread(spread(10_001, 0)).await, Code::InvalidArgument, "10000 seeds");
    assert_refused(client.spread(spread(1, 5)).await, Code::InvalidArgument, "--max-hops");
    let clipped =
        client.spread(spread(1, 0)).await.unwrap().into_inner().message().await.unwrap().unwrap();
    assert_eq!((clipped.hops.len(), clipped.truncated), (4, true));

    let open = client.watch(watch(0, 1)).await.unwrap();
    assert_refused(client.watch(watch(0, 1)).await, Code::ResourceExhausted, "--max-watches");
    drop(open);
    assert_eq!(
        daemon.metric(r#"query_errors_total{method="EarliestArrival",code="NotFound""#),
        1.0
    );
}

#[tokio::test]
async fn reflection_lists_the_service() {
    let (daemon, _, _scratch) = line(1, "");
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut client = ServerReflectionClient::new(daemon.channel().await);
    let listed = client
        .server_reflection_info(futures_util::stream::iter([request]))
        .await
        .unwrap()
        .into_inner()
        .message()
        .await;
    assert!(format!("{listed:?}").contains("timereach.v1.ReachabilityService"));
}

#[tokio::test]
async fn freshness_waits_for_its_offset_or_its_deadline() {
    let (daemon, file, _scratch) = line(2, "");
    let (mut client, row) = (daemon.client().await, "0,2,0,1\n");
    let offsets =
        [(0, (std::fs::metadata(&file).unwrap().len() as usize + row.len()) as i64)].into();
    let request = EarliestArrivalRequest {
        freshness: Some(Freshness { offsets, latest: false }),
        ..earliest(0, 2)
    };
    let mut hasty = Request::new(request.clone());
    hasty.set_timeout(Duration::from_millis(50));
    assert!(client.earliest_arrival(hasty).await.is_err());

    let waiting = tokio::spawn(async move { client.earliest_arrival(request).await });
    append(&file, row);
    assert_eq!(waiting.await.unwrap().unwrap().into_inner().arrival, Some(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_watches_cost_nothing_while_idle_and_all_see_the_last_change() {
    let (daemon, file, _scratch) = line(1000, "");
    let client = daemon.client().await;
    let opened = (1..=1000).map(async |target| {
        let mut stream = client.clone().watch(watch(0, target)).await.unwrap().into_inner();
        assert_eq!(
            arrival(stream.message().await.unwrap().unwrap().answer.unwrap()),
            Ok(Some(target.into()))
        );
        stream
    });
    let mut streams = future::join_all(opened).await;
    // A repeat moves the position and changes no answer.
    append(&file, "0,1,0,1\n");
    assert_eq!(daemon.ask("ea 0 1"), "1");
    assert_eq!(
        (daemon.metric("watches"), daemon.metric("watch_evaluations_total")),
        (1000.0, 1000.0)
    );

    // No watch is being read while these go in.
    let earlier = (1..=20)
        .flat_map(|day| (0..1000).map(move |v| format!("{v},{},{t},{t}\n", v + 1, t = -day)));
    append(&file, &earlier.collect::<String>());
    assert_eq!(daemon.ask("ea 0 1000"), "-20");
    for stream in &mut streams {
        while arrival(stream.message().await.unwrap().unwrap().answer.unwrap()) != Ok(Some(-20)) {}
    }
    daemon.stop();
    assert_refused(streams[0].message().await, Code::Unavailable, "shutting down");
}

#[tokio::test(flavor = "multi_thread")]
async fn watches_that_are_not_being_read_hold_up_nothing_and_skip_to_the_newest_answer() {
    const CHANGES: i64 = 150;
    let (daemon, file, _scratch) = line(2000, "");
    let journey = WatchRequest {
        query: Some(query(EarliestArrivalRequest { with_journey: true, ..earliest(0, 2000) })),
        ..Default::default()
    };
    let narrow = Endpoint::from_shared(format!("http://{}", daemon.grpc))
        .unwrap()
        .initial_stream_window_size(1024);
    let mut slow = ReachabilityServiceClient::connect(narrow)
        .await
        .unwrap()
        .watch(journey)
        .await
        .unwrap()
        .into_inner();
    let mut quick = daemon.client().await.watch(watch(0, 1)).await.unwrap().into_inner();
    for time in (-CHANGES..0).rev() {
        append(&file, &format!("0,1,{time},{time}\n"));
        while arrival(quick.message().await.unwrap().unwrap().answer.unwrap()) != Ok(Some(time)) {}
    }
    let mut received = 1;
    while !matches!(
        slow.message().await.unwrap().unwrap().answer.unwrap().kind,
        Some(answer::Kind::EarliestArrival(response)) if response.journey[0].arrival == -CHANGES
    ) {
        received += 1;
    }
    assert!(received < CHANGES / 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spread_that_is_not_being_read_holds_up_nothing() {
    let (daemon, file, _scratch) = line(200_000, "--max-searches 1 --max-search-time 1m");
    let request = SpreadRequest { seeds: vec!["0".into()], ..Default::default() };
    let stream = daemon.client().await.spread(request.clone()).await.unwrap().into_inner();
    append(&file, "0,1,-7,-7\n");
    assert_eq!(daemon.ask("ea 0 1"), "-7");
    assert_refused(
        daemon.client().await.spread(request).await,
        Code::ResourceExhausted,
        "--max-searches",
    );
    let hops: Vec<_> = stream.map_ok(|message| message.hops).try_concat().await.unwrap();
    assert!(hops.iter().map(|hop| hop.arrival).eq(1..=200_000));
}

/// A ring, and a batch that searches it for minutes.
fn endless_search(flags: &str) -> (Daemon, String, Scratch, BatchRequest) {
    let (daemon, file, scratch) = line(200_000, flags);
    append(&file, "200000,0,0,0\n");
    assert_eq!(daemon.ask("ea 200000 0"), "0");
    (
        daemon,
        file,
        scratch,
        BatchRequest { queries: vec![query(earliest(0, 200_000)); 10_000], ..Default::default() },
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_search_holds_up_neither_the_writer_nor_quick_queries_and_ends_with_its_caller() {
    let (daemon, file, _scratch, batch) = endless_search("--max-searches 1 --max-search-time 1h");
    let client = daemon.client().await;
    let (mut caller, request) = (client.clone(), batch.clone());
    let search = tokio::spawn(async move { caller.batch(request).await });
    daemon.wait_for_metric("long_searches", 1.0);
    append(&file, "0,1,-7,-7\n");
    assert_eq!(daemon.ask("ea 0 1"), "-7");
    assert_eq!(
        client.clone().status(StatusRequest::default()).await.unwrap().into_inner().contacts,
        200_002
    );
    assert_refused(
        client.clone().batch(batch.clone()).await,
        Code::ResourceExhausted,
        "--max-searches",
    );

    search.abort();
    daemon.wait_for_metric("long_searches", 0.0);
    let mut hasty = Request::new(batch);
    hasty.set_timeout(Duration::from_millis(300));
    assert!(client.clone().batch(hasty).await.is_err());
    daemon.wait_for_metric("long_searches", 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quick_watch_does_not_wait_for_slow_ones() {
    const SLOW: usize = 20;
    let (daemon, file, _scratch, _) = endless_search("");
    let (mut client, mut slow) = (daemon.client().await, Vec::new());
    for _ in 0..SLOW {
        slow.push(client.watch(watch(0, 200_000)).await.unwrap().into_inner());
        slow.last_mut().unwrap().message().await.unwrap();
    }
    let mut quick = client.watch(watch(0, 1)).await.unwrap().into_inner();
    assert_eq!(arrival(quick.message().await.unwrap().unwrap().answer.unwrap()), Ok(Some(1)));
    let before = daemon.metric("watch_evaluations_total");
    for time in [-1, -2] {
        append(&file, &format!("0,1,{time},{time}\n"));
        let answer = quick.message().await.unwrap().unwrap().answer.unwrap();
        assert_eq!(arrival(answer), Ok(Some(time)));
    }
    // In one queue, each slow watch would have had a turn between the two changes.
    assert!(daemon.metric("watch_evaluations_total") - before < SLOW as f64);

    append(&file, "0,200000,5,5\n");
    for stream in &mut slow {
        assert_eq!(arrival(stream.message().await.unwrap().unwrap().answer.unwrap()), Ok(Some(5)));
    }
}

#[tokio::test]
async fn a_search_ends_at_the_daemons_own_limit() {
    let (daemon, _, _scratch, batch) = endless_search("--max-search-time 200ms");
    assert_refused(
        daemon.client().await.batch(batch).await,
        Code::ResourceExhausted,
        "--max-search-time",
    );
}
