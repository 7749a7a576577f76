//! Connections to other members.
//!
//! Their addresses come from Kafka, where others than members may be able to write. So the token
//! goes only to an address that the operator has listed, or that has shown a certificate from the
//! operator's authority.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, ensure};
use ipnet::IpNet;
use parking_lot::Mutex;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::{Access, KEEPALIVE_INTERVAL, Token};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// What a stream whose reader is slow may hold. The connection has room for thousands of those, so
/// that they keep no other call waiting.
const STREAM_WINDOW_BYTES: u32 = 256 << 10;
const CONNECTION_WINDOW_BYTES: u32 = i32::MAX.cast_unsigned();

/// Whom a member takes for another member.
#[derive(Default)]
pub struct Trust {
    /// If there are any, an owner has to be on one of them.
    pub hosts: Vec<Hosts>,
    /// Signs the members' certificates, if not one of the system's.
    pub authority: Option<Certificate>,
    /// The name in those, if not their hosts.
    pub name: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Hosts {
    Network(IpNet),
    Name(String),
    /// With its first dot.
    Domain(String),
}

pub struct Peers {
    hosts: Vec<Hosts>,
    tls: Option<ClientTlsConfig>,
    pub(super) token: Option<Token>,
    channels: Mutex<HashMap<String, Channel>>,
}

impl Peers {
    /// All members are taken to have the same `access`.
    pub fn new(Trust { hosts, authority, name }: Trust, access: &Access) -> anyhow::Result<Self> {
        ensure!(
            access.token.is_none() || !hosts.is_empty() || authority.is_some(),
            "with --token-file, say which members may be sent the token: by their addresses with \
             --peers, or by their certificates with --peer-ca"
        );
        ensure!(
            access.identity.is_some() || authority.is_none() && name.is_none(),
            "--peer-ca and --peer-name need --tls-cert"
        );
        let tls = access.identity.clone().map(|identity| {
            let tls = ClientTlsConfig::new().identity(identity).timeout(CONNECT_TIMEOUT);
            let tls = name.into_iter().fold(tls, ClientTlsConfig::domain_name);
            match authority {
                Some(authority) => tls.ca_certificate(authority),
                None => tls.with_native_roots(),
            }
        });
        let peers = Self { hosts, tls, token: access.token.clone(), channels: Mutex::default() };
        peers.endpoint("localhost:1").context("cannot set up TLS for calls to other members")?;
        Ok(peers)
    }

    /// It connects when it is first used. Those to addresses that are no longer `in_use` are closed.
    pub(super) fn channel(
        &self,
        address: &str,
        in_use: impl Fn(&str) -> bool,
    ) -> anyhow::Result<Channel> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        ensure!(self.allows(&host_of(address)?), "--peers does not list it");
        let channel = self.endpoint(address)?.connect_lazy();
        channels.retain(|address, _| in_use(address));
        channels.insert(address.to_owned(), channel.clone());
        Ok(channel)
    }

    fn allows(&self, host: &str) -> bool {
        let ip = host.parse::<IpAddr>().ok();
        let has_it = |hosts: &Hosts| match hosts {
            Hosts::Network(network) => ip.is_some_and(|ip| network.contains(&ip)),
            Hosts::Name(name) => name == host,
            Hosts::Domain(domain) => ip.is_none() && host.ends_with(domain),
        };
        self.hosts.is_empty() || self.hosts.iter().any(has_it)
    }

    fn endpoint(&self, address: &str) -> anyhow::Result<Endpoint> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEPALIVE_INTERVAL)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES);
        Ok(self.tls.clone().into_iter().try_fold(endpoint, Endpoint::tls_config)?)
    }
}

/// The host of `host:port`, in lower case. Nothing else that a URL may have gets through.
pub fn host_of(address: &str) -> anyhow::Result<String> {
    if let Ok(address) = address.parse::<SocketAddr>() {
        return Ok(address.ip().to_string());
    }
    let parts = address.split_once(':');
    let parts = parts.filter(|(host, port)| is_host_name(host) && port.parse::<u16>().is_ok());
    Ok(parts.context("it is not like host:port or [IPv6]:port")?.0.to_ascii_lowercase())
}

fn is_host_name(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    (1..=253).contains(&text.len()) && text.chars().all(is_allowed)
}

impl FromStr for Hosts {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        match (network, text.strip_prefix("*.")) {
            (Ok(network), _) => Ok(Self::Network(network)),
            (_, Some(domain)) if is_host_name(domain) => {
                Ok(Self::Domain(text[1..].to_ascii_lowercase()))
            }
            _ if is_host_name(text) => Ok(Self::Name(text.to_ascii_lowercase())),
            _ => Err("expected a host with no port, a network like 10.0.0.0/8, or *.DOMAIN"),
        }
    }
}

#[test]
fn only_the_listed_hosts_are_allowed() {
    let hosts = ["10.1.0.0/16", "::1", "fd00:1::/64", "One.test", "*.pods.test"]
        .map(|it| it.parse().unwrap());
    let trust = Trust { hosts: hosts.into(), ..Trust::default() };
    let peers = Peers::new(trust, &Access::default()).unwrap();
    let allows = |address| host_of(address).is_ok_and(|host| peers.allows(&host));
    for address in ["10.1.2.3:1", "[::1]:1", "[fd00:1::7]:1", "one.TEST:1", "a.pods.test:1"] {
        assert!(allows(address), "{address}");
    }
    for address in [
        "10.2.0.1:1",
        "[fd00:2::7]:1",
        "one.test",
        "one.test:1@two.test:1",
        "two.test/.pods.test:1",
        "xpods.test:1",
        "10.1.2.3.two.test:1",
    ] {
        assert!(!allows(address), "{address}");
    }
}
