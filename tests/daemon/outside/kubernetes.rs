//! Members that are given the settings of `deploy/kubernetes/group.yaml`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::groups::{GRAPHS, ask, publish_lines};
use crate::support::{Daemon, Group, Mock, free_port, settle, timereach};

const MANIFEST: &str = include_str!("../../../deploy/kubernetes/group.yaml");

/// The text between `before` and the next `after`.
fn between<'a>(text: &'a str, before: &str, after: &str) -> &'a str {
    text.split_once(before).expect(before).1.split_once(after).unwrap().0
}

fn variable(name: &str) -> &'static str {
    between(MANIFEST, &format!("name: {name}, value: \""), "\"")
}

#[test]
#[ignore = "needs IPv6 on loopback"]
fn members_forward_to_each_other_on_ipv4_and_on_ipv6() {
    // In a pod they listen on every address of both families, and here only on loopback.
    for name in ["TIMEREACH_LISTEN", "TIMEREACH_METRICS_LISTEN"] {
        assert_eq!(variable(name).parse::<SocketAddr>().unwrap().ip(), Ipv6Addr::UNSPECIFIED);
    }
    for (pod_ip, network) in
        [(IpAddr::from(Ipv4Addr::LOCALHOST), "127.0.0.0/8"), (Ipv6Addr::LOCALHOST.into(), "::/127")]
    {
        let mock = Mock::new();
        let topic = mock.topic("events", 2);
        publish_lines(&topic);
        let group = Group::new(&topic);
        let members = [free_port(), free_port()].map(|port| {
            let advertised = variable("TIMEREACH_ADVERTISE")
                .replace("$(POD_IP)", &pod_ip.to_string())
                .replace("50051", &port.to_string());
            let mut command = timereach("");
            command.env("TIMEREACH_ADVERTISE", advertised);
            let listen = SocketAddr::new(pod_ip, port);
            group.member_from(command, &format!("--listen {listen} --peers {network}"))
        });
        // This also holds each advertised address against the one that is listened on.
        settle(&members.each_ref(), "");
        for member in &members {
            assert_eq!(GRAPHS.map(|graph| ask(member, graph, "ea a c")), ["2", "12"]);
            assert!(member.metric(r#"forwarded_total{outcome="answered""#) > 0.0);
        }
    }
}

fn resident_bytes(member: &Daemon) -> f64 {
    between(&member.get("/metrics").1, "\nprocess_resident_memory_bytes ", "\n").parse().unwrap()
}

/// Fills a member to a fraction of the limit, and scales its memory up.
#[test]
#[ignore = "needs Linux, for the size of the resident set"]
fn the_smallest_graphs_fit_the_pod_at_the_size_limit() {
    const GRAPHS: usize = 40_000;
    // As docs/retention.md says to allow.
    const HEADROOM: f64 = 1.5;
    const BUFFER_BYTES: f64 = 200e6;
    let max_size: f64 = variable("TIMEREACH_MAX_SIZE").parse().unwrap();
    let gibibytes: f64 = between(MANIFEST, "limits: { memory: ", "Gi").parse().unwrap();
    for row in ["add_vertex,a,,", "link,a,b,", "contact,a,b,1", "up,a,b,1"] {
        let mock = Mock::new();
        let topic = mock.topic("events", 2);
        let group = Group::new(&topic);
        let member = group.member("--checkpoint-interval 1h");
        settle(&[&member], "");
        let empty = resident_bytes(&member);
        let rows: String = (0..GRAPHS).map(|graph| format!("{row},g{graph}\n")).collect();
        topic.publish("--directed --columns graph=zone", &format!("op,from,to,time,zone\n{rows}"));
        member.wait_for_metric("graphs", GRAPHS as f64);

        let counted = ["graphs", "vertices", "edges", "contacts", "switches"];
        let size: f64 = counted.map(|gauge| member.metric(gauge)).iter().sum();
        let bytes = resident_bytes(&member) - empty;
        println!(
            "{row}: {:.0} bytes a graph, of size {}",
            bytes / GRAPHS as f64,
            size / GRAPHS as f64
        );
        let needed = bytes * max_size / size * HEADROOM + BUFFER_BYTES;
        assert!(needed < gibibytes * f64::from(1 << 30), "{row}: {needed} bytes");
    }
}
