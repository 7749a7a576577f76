//! A Schema Registry, asked once for each ID. Its password is never shown.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use foldhash::HashMap;
use parking_lot::Mutex;
use serde::Deserialize;

use crate::event::avro::{self, MAX_SCHEMA_BYTES};
use crate::event::topic::{Away, Registry, Schema};
use crate::event::{Invalid, Reason};

/// A registry's replicas may lag, so an unknown ID is asked for again after this long.
const REPLICA_LAG: Duration = Duration::from_millis(250);
const FORGET_UNKNOWN_AFTER: Duration = Duration::from_secs(10);
const MAX_KEPT_SCHEMAS: usize = 1000;
const MAX_REFERENCES: usize = 200;
/// The registry's own code for "no such schema". A bare 404 may be anyone's.
const SCHEMA_NOT_FOUND: u32 = 40403;

pub struct SchemaRegistry {
    agent: ureq::Agent,
    /// Without credentials.
    url: String,
    authorization: Option<String>,
    known: Mutex<HashMap<u32, Known>>,
}

struct Known {
    schema: Arc<Schema>,
    expires: Option<Instant>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    schema: Option<String>,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<Reference>>,
    error_code: u32,
}

#[derive(Clone, Deserialize, PartialEq, Eq)]
struct Reference {
    subject: String,
    version: i64,
}

impl SchemaRegistry {
    /// `credentials` are `user:password`, and win over those in `url`. `authority` is PEM, and
    /// replaces the system's roots. Nothing is asked yet.
    pub fn new(
        url: &str,
        credentials: Option<&[u8]>,
        authority: Option<&[u8]>,
    ) -> anyhow::Result<Self> {
        let Some((scheme @ ("http" | "https"), rest)) = url.split_once("://") else {
            bail!("--schema-registry takes a URL like https://registry:8081");
        };
        // A password may hold any character, so all up to the last @ is taken for one.
        let (inline, place) = rest.rsplit_once('@').map_or((None, rest), |(a, b)| (Some(a), b));
        let url = format!("{scheme}://{}", place.trim_end_matches('/'));
        let is_valid = url.parse::<ureq::http::Uri>().is_ok_and(|uri| uri.host().is_some());
        ensure!(
            is_valid && !url.contains([',', '?']),
            "--schema-registry takes one URL, with no query"
        );
        let credentials =
            credentials.map(|text| text.trim_ascii().to_vec()).or(inline.map(unescaped));
        ensure!(
            credentials.as_ref().is_none_or(|text| text.contains(&b':')),
            "the registry's credentials must be user:password"
        );
        Ok(Self {
            agent: super::http::agent(&url, authority, "--schema-registry-ca")?,
            url,
            authorization: credentials
                .map(|text| format!("Basic {}", BASE64_STANDARD.encode(text))),
            known: Mutex::default(),
        })
    }

    /// `None` if the registry says that there is no such schema.
    fn get(&self, path: &str) -> Result<Option<Reply>, Away> {
        let away = |why: &dyn std::fmt::Display| {
            Away(format!("the Schema Registry at {} {why}", self.url))
        };
        let silent = |error| away(&format_args!("does not answer: {error}"));
        let mut request = self.agent.get(format!("{}/{path}", self.url));
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization);
        }
        // At the level trace, the client would log every byte that it sends, the password's too.
        let unlogged = tracing::subscriber::NoSubscriber::new();
        let response = tracing::subscriber::with_default(unlogged, || request.call());
        let mut response = response.map_err(silent)?;
        let body =
            response.body_mut().with_config().limit(2 * MAX_SCHEMA_BYTES as u64).read_to_vec();
        let reply: Reply = serde_json::from_slice(&body.map_err(silent)?).unwrap_or_default();
        match response.status().as_u16() {
            200 if reply.schema.is_some() => Ok(Some(reply)),
            404 if reply.error_code == SCHEMA_NOT_FOUND => Ok(None),
            status @ (401 | 403) => {
                Err(away(&format_args!("answers {status}; check --schema-registry-auth")))
            }
            status => {
                Err(away(&format_args!("answers {status} and no schema; check --schema-registry")))
            }
        }
    }

    fn fetch(&self, id: u32) -> Result<Known, Away> {
        let path = format!("schemas/ids/{id}");
        let mut reply = self.get(&path)?;
        if reply.is_none() {
            std::thread::sleep(REPLICA_LAG);
            reply = self.get(&path)?;
        }
        let expires = reply.is_none().then(|| Instant::now() + FORGET_UNKNOWN_AFTER);
        let unusable = |why| Schema::Unusable(Invalid::new(Reason::Undecodable, why));
        let schema = match reply {
            None => unusable(format!("the Schema Registry has no schema {id}")),
            Some(reply) if reply.kind.as_ref().is_some_and(|kind| kind != "AVRO") => Schema::Other,
            Some(reply) => {
                let (mut texts, mut seen) = (Vec::new(), Vec::new());
                self.collect(reply, &mut texts, &mut seen)?;
                match seen.len() > MAX_REFERENCES {
                    true => {
                        unusable(format!("the schema {id} refers to over {MAX_REFERENCES} others"))
                    }
                    false => avro::Schema::parse(&texts)
                        .map_or_else(Schema::Unusable, |schema| Schema::Avro(Box::new(schema))),
                }
            }
        };
        Ok(Known { schema: Arc::new(schema), expires })
    }

    /// Adds a schema to `texts`, after all that it refers to.
    fn collect(
        &self,
        reply: Reply,
        texts: &mut Vec<String>,
        seen: &mut Vec<Reference>,
    ) -> Result<(), Away> {
        for reference in reply.references.into_iter().flatten() {
            if seen.len() <= MAX_REFERENCES && !seen.contains(&reference) {
                let Reference { subject, version } = &reference;
                let path = format!("subjects/{}/versions/{version}?deleted=true", escaped(subject));
                seen.push(reference);
                self.collect(self.get(&path)?.unwrap_or_default(), texts, seen)?;
            }
        }
        texts.extend(reply.schema);
        Ok(())
    }
}

impl Registry for SchemaRegistry {
    fn schema(&self, id: u32) -> Result<Arc<Schema>, Away> {
        let mut known = self.known.lock();
        let is_fresh =
            |known: &&Known| known.expires.is_none_or(|expires| Instant::now() < expires);
        if let Some(known) = known.get(&id).filter(is_fresh) {
            return Ok(Arc::clone(&known.schema));
        }
        let fetched = self.fetch(id)?;
        if known.len() >= MAX_KEPT_SCHEMAS {
            known.clear();
        }
        Ok(Arc::clone(&known.entry(id).insert_entry(fetched).get().schema))
    }
}

fn escaped(segment: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    segment.bytes().map(escape).collect()
}

fn unescaped(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(piece.as_bytes())),
        }
    }
    bytes
}
