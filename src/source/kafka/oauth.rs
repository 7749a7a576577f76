//! OAUTHBEARER tokens, by OAuth's client credentials grant.
//!
//! The settings have librdkafka's names, but its own client for them needs libcurl. All clients of
//! a process share one token. Neither that nor the secret is ever shown.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use parking_lot::Mutex;
use rdkafka::client::OAuthToken;
use serde_json::Value;

use super::now_ms;
use crate::event::Quoted;
use crate::source::http;

const URL: &str = "sasl.oauthbearer.token.endpoint.url";
const MAX_REPLY_BYTES: u64 = 1 << 20;
/// Every client asks when a token is due, and one failure answers for all of them.
const FAILURE_TIME: Duration = Duration::from_secs(2);

pub(super) struct Issuer {
    agent: ureq::Agent,
    url: String,
    client_id: String,
    authorization: String,
    scope: Option<String>,
    /// The last reply, and the time from which it is not to be used again.
    last: Mutex<Option<(Result<Token, String>, i64)>>,
}

#[derive(Clone)]
struct Token {
    value: String,
    expires_ms: i64,
}

impl Issuer {
    /// Takes out the settings that are for an issuer, if the login needs one. Refuses the logins
    /// for which librdkafka would wait for ever. Nothing is asked yet.
    pub fn take_from(settings: &mut BTreeMap<String, String>) -> anyhow::Result<Option<Self>> {
        let get = |key| settings.get(key).map(|it| it.to_ascii_lowercase()).unwrap_or_default();
        let (is_sasl, mechanism) =
            (get("security.protocol").starts_with("sasl"), get("sasl.mechanism"));
        ensure!(
            !(is_sasl && mechanism == "aws_msk_iam"),
            "MSK IAM logins are not supported; use SCRAM, OAUTHBEARER or a client certificate"
        );
        if !is_sasl
            || mechanism != "oauthbearer"
            || get("enable.sasl.oauthbearer.unsecure.jwt") == "true"
        {
            return Ok(None);
        }
        for (key, only) in [
            ("sasl.oauthbearer.method", "oidc"),
            ("sasl.oauthbearer.grant.type", "client_credentials"),
        ] {
            let is_supported = settings.remove(key).is_none_or(|it| it.eq_ignore_ascii_case(only));
            ensure!(is_supported, "the Kafka setting {key} can only be {only}");
        }
        let mut required =
            |key| settings.remove(key).with_context(|| format!("an OAUTHBEARER login needs {key}"));
        let url = required(URL)?;
        let client_id = required("sasl.oauthbearer.client.id")?;
        let secret = required("sasl.oauthbearer.client.secret")?;
        let uri = url.parse::<ureq::http::Uri>().ok().filter(|uri| uri.host().is_some());
        ensure!(
            uri.is_some_and(|uri| matches!(uri.scheme_str(), Some("http" | "https"))),
            "{URL} takes a URL like https://login.example/token"
        );
        let (option, authority) = match settings.remove("https.ca.location") {
            Some(path) if path != "probe" => (
                "https.ca.location",
                Some(std::fs::read(path).context("cannot read the file in https.ca.location")?),
            ),
            _ => ("https.ca.pem", settings.remove("https.ca.pem").map(String::into_bytes)),
        };
        let issuer = Self {
            agent: http::agent(&url, authority.as_deref(), option)?,
            url,
            authorization: format!(
                "Basic {}",
                BASE64_STANDARD.encode(format!("{client_id}:{secret}"))
            ),
            client_id,
            scope: settings.remove("sasl.oauthbearer.scope"),
            last: Mutex::default(),
        };
        if let Some(key) = settings.keys().find(|key| key.starts_with("sasl.oauthbearer.")) {
            bail!("the Kafka setting {} is not supported", Quoted(key));
        }
        Ok(Some(issuer))
    }

    /// A token with at least half of its life left. librdkafka asks again when four fifths of
    /// what was left have passed.
    pub fn token(&self) -> Result<OAuthToken, String> {
        let mut last = self.last.lock();
        let reply = match &*last {
            Some((reply, stale_from_ms)) if now_ms() < *stale_from_ms => reply.clone(),
            _ => {
                let reply = self.request().map_err(|error| format!("{error:#}"));
                let stale_from_ms = match &reply {
                    Ok(token) => token.expires_ms.midpoint(now_ms()),
                    Err(_) => now_ms() + FAILURE_TIME.as_millis() as i64,
                };
                last.insert((reply, stale_from_ms)).0.clone()
            }
        };
        reply.map(|Token { value, expires_ms }| OAuthToken {
            token: value,
            principal_name: self.client_id.clone(),
            lifetime_ms: expires_ms,
        })
    }

    fn request(&self) -> anyhow::Result<Token> {
        let asked_ms = now_ms();
        let scope = self.scope.as_deref().map(|scope| ("scope", scope));
        let request = self.agent.post(&self.url).header("authorization", &self.authorization);
        let silent = |error| anyhow!("the server in {URL} does not answer: {error}");
        let mut response = request
            .header("accept", "application/json")
            .send_form([("grant_type", "client_credentials")].into_iter().chain(scope))
            .map_err(silent)?;
        let body = response.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec();
        let reply: Value = serde_json::from_slice(&body.map_err(silent)?).unwrap_or_default();
        // Only the error's code is shown. Its description may repeat what was sent.
        ensure!(
            response.status().is_success(),
            "the server in {URL} answers {} {}; check sasl.oauthbearer.client.id, .client.secret \
             and .scope",
            response.status().as_u16(),
            Quoted(reply["error"].as_str().unwrap_or_default())
        );
        Token::from_reply(&reply, asked_ms)
            .map_err(|fault| anyhow!("the reply of the server in {URL} {fault}"))
    }
}

impl Token {
    fn from_reply(reply: &Value, asked_ms: i64) -> Result<Self, &'static str> {
        let value = reply["access_token"].as_str().unwrap_or_default();
        // librdkafka would refuse any other, in an error that shows it.
        if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("has no access_token");
        }
        let milliseconds = |seconds: &Value| {
            let seconds = seconds.as_f64().or_else(|| seconds.as_str()?.parse().ok())?;
            Some((seconds * 1000.0) as i64)
        };
        let claims = value.split('.').nth(1).and_then(|claims| {
            serde_json::from_slice::<Value>(&BASE64_URL_SAFE_NO_PAD.decode(claims).ok()?).ok()
        });
        let expiries = [
            milliseconds(&reply["expires_in"]).map(|life| asked_ms.saturating_add(life)),
            claims.and_then(|claims| milliseconds(&claims["exp"])),
        ];
        // librdkafka counts microseconds in 64 bits.
        match expiries.into_iter().flatten().min().map(|time| time.min(i64::MAX / 2000)) {
            None => Err("does not say when its token expires"),
            Some(time) if time <= asked_ms => Err("has a token that has expired; check the clocks"),
            Some(expires_ms) => Ok(Self { value: value.to_owned(), expires_ms }),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_token_expires_at_the_earlier_of_what_it_and_its_reply_say() {
        let jwt = format!("e30.{}.x", BASE64_URL_SAFE_NO_PAD.encode(r#"{"exp":70}"#));
        let expiry = |reply| Token::from_reply(&reply, 10_000).map(|token| token.expires_ms);
        assert_eq!(expiry(json!({"access_token": jwt})), Ok(70_000));
        assert_eq!(expiry(json!({"access_token": jwt, "expires_in": 3600})), Ok(70_000));
        assert_eq!(expiry(json!({"access_token": jwt, "expires_in": "5"})), Ok(15_000));
        assert_eq!(expiry(json!({"access_token": "opaque", "expires_in": 5})), Ok(15_000));
        for bad in [
            json!({"access_token": "opaque"}),
            json!({"access_token": "opaque", "expires_in": -1}),
            json!({"access_token": "a\u{1}b=c", "expires_in": 5}),
            json!([]),
        ] {
            assert!(expiry(bad).is_err());
        }
    }
}
