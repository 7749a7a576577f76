//! An OAuth server that hands out short-lived signed tokens for client credentials.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD as BASE64_URL};
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, SigningKey};
use serde_json::{Value, json};

pub const CLIENT: &str = "reader";
pub const SECRET: &str = "correct-horse";
const LIFETIME_S: u64 = 6;

pub struct Issuer {
    pub url: String,
    /// Its public key, as a JSON Web Key Set.
    pub keys: String,
    tokens: Arc<Mutex<Vec<String>>>,
}

impl Issuer {
    /// Serves on loopback until the process ends.
    pub fn start() -> Self {
        let (listener, key) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap(),
        );
        let (x, y) = key.public_key_raw()[1..].split_at(32);
        let [x, y] = [x, y].map(|coordinate| BASE64_URL.encode(coordinate));
        let issuer = Self {
            url: format!("http://{}/token", listener.local_addr().unwrap()),
            keys: json!({"keys": [{"kty": "EC", "crv": "P-256", "kid": "k", "x": x, "y": y}]})
                .to_string(),
            tokens: Arc::default(),
        };
        let tokens = Arc::clone(&issuer.tokens);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (status, reply) = match is_authorized(&stream) {
                    true => {
                        let token = sign(&key);
                        tokens.lock().unwrap().push(token.clone());
                        (200, json!({"access_token": token, "expires_in": LIFETIME_S}))
                    }
                    false => (401, json!({"error": "invalid_client"})),
                };
                _ = write!(stream, "HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{reply}");
            }
        });
        issuer
    }

    /// All that it has handed out.
    pub fn tokens(&self) -> Vec<String> {
        self.tokens.lock().unwrap().clone()
    }
}

fn is_authorized(stream: &TcpStream) -> bool {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let header = |name| head.iter().find_map(|line| line.strip_prefix(name));
    let mut body = vec![0; header("content-length: ").map_or(0, |it| it.parse().unwrap())];
    reader.read_exact(&mut body).unwrap();
    header("authorization: Basic ") == Some(&BASE64_STANDARD.encode(format!("{CLIENT}:{SECRET}")))
        && body == b"grant_type=client_credentials&scope=kafka"
}

fn sign(key: &KeyPair) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let claims =
        json!({"sub": CLIENT, "aud": "kafka", "iss": "test", "iat": now, "exp": now + LIFETIME_S});
    let encode = |part: Value| BASE64_URL.encode(part.to_string());
    let signed = format!("{}.{}", encode(json!({"alg": "ES256", "kid": "k"})), encode(claims));
    // From DER, a sequence of two integers, to 32 bytes for each.
    let der = key.sign(signed.as_bytes()).unwrap();
    let (r, rest) = der[4..].split_at(der[3].into());
    let padded = |number: &[u8]| [&[0; 32], number].concat().split_off(number.len());
    format!("{signed}.{}", BASE64_URL.encode([padded(r), padded(&rest[2..])].concat()))
}
