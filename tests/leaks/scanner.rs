//! Stands in for GitHub, with a key pair of its own.

use axum::{Json, Router, routing::get};
use base64::{Engine, engine::general_purpose::STANDARD};
use http::HeaderMap;
use ring::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING as P256, EcdsaKeyPair, KeyPair},
};
use serde_json::{Value, json};

use crate::support::{Reply, Server};

pub const PLACE: &str = "https://github.example/acme/app/blob/1234/.env";

pub struct Scanner(EcdsaKeyPair);

impl Scanner {
    pub fn new() -> Self {
        let random = SystemRandom::new();
        let document = EcdsaKeyPair::generate_pkcs8(&P256, &random).unwrap();
        Self(EcdsaKeyPair::from_pkcs8(&P256, document.as_ref(), &random).unwrap())
    }

    /// As GitHub's API lists them.
    pub fn public_keys(&self) -> Value {
        let header = STANDARD.decode("MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgA=").unwrap();
        let der = STANDARD.encode([&header, self.0.public_key().as_ref()].concat());
        let (first, second) = der.split_at(64);
        let key =
            format!("-----BEGIN PUBLIC KEY-----\n{first}\n{second}\n-----END PUBLIC KEY-----\n");
        json!({ "public_keys": [{ "key_identifier": "one", "key": key, "is_current": true }] })
    }

    /// Serves the public keys on loopback, and returns their URL.
    pub async fn serve(&self) -> String {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, keys) =
            (format!("http://{}/keys", listener.local_addr().unwrap()), self.public_keys());
        let list = async move |headers: HeaderMap| {
            assert!(headers.contains_key("user-agent"));
            Json(keys)
        };
        tokio::spawn(axum::serve(listener, Router::new().route("/keys", get(list))).into_future());
        url
    }

    pub fn sign(&self, body: &str) -> String {
        STANDARD.encode(self.0.sign(&SystemRandom::new(), body.as_bytes()).unwrap())
    }

    /// Returns the labels.
    pub async fn report(&self, server: &Server, tokens: &[&str]) -> Vec<String> {
        let body = body(tokens);
        let answer = send(server, "one", &self.sign(&body), &body).await.expect(200);
        answer
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["label"].as_str().unwrap().to_owned())
            .collect()
    }
}

/// With spaces, which a server that signs what it parsed would lose.
pub fn body(tokens: &[&str]) -> String {
    let found =
        |token| json!({ "token": token, "type": "sendry_key", "url": PLACE, "source": "commit" });
    format!("{:#}", tokens.iter().map(found).collect::<Value>())
}

pub async fn send(server: &Server, identifier: &str, signature: &str, body: &str) -> Reply {
    let api = server.anonymous().header("Github-Public-Key-Identifier", identifier);
    api.header("Github-Public-Key-Signature", signature)
        .post_raw("/secret-scanning/github", body)
        .await
}
