//! OTLP to a collector that has a private authority and demands a client certificate.

use std::{fs, process::Command, sync::Arc};

use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio_rustls::TlsAcceptor;

use super::receiver::{receiver, serve};
use crate::support::{Deployment, PATIENCE, eventually};

const NEW_KEY: &str = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";
const LEAF: &str = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE \
                    -addext subjectAltName=IP:127.0.0.1";
const PROTOCOLS: [&str; 2] = ["http/protobuf", "grpc"];
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";
const AUTHORITY: &str = "OTEL_EXPORTER_OTLP_CERTIFICATE";
const CERTIFICATE: &str = "OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE";
const KEY: &str = "OTEL_EXPORTER_OTLP_CLIENT_KEY";

/// Writes the certificates into the deployment's folder, and returns the collector's side.
#[allow(deprecated, reason = "ring is the provider that the server links")]
fn certify(deployment: &Deployment) -> TlsAcceptor {
    for (name, more) in [("ca", ""), ("other-ca", ""), ("collector", LEAF), ("client", LEAF)] {
        let line = format!("{NEW_KEY} -subj /CN={name} -keyout {name}.key -out {name}.crt {more}");
        let mut command = Command::new("openssl");
        let output =
            command.args(line.split_whitespace()).current_dir(deployment.path("")).output();
        assert!(output.as_ref().is_ok_and(|output| output.status.success()), "{output:?}");
    }
    let certificate = |name| CertificateDer::from_pem_file(deployment.path(name)).unwrap();
    let key = PrivateKeyDer::from_pem_file(deployment.path("collector.key")).unwrap();
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut roots = RootCertStore::empty();
    roots.add(certificate("ca.crt")).unwrap();
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
    let config =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_client_cert_verifier(clients.build().unwrap());
    let mut config = config.with_single_cert(vec![certificate("collector.crt")], key).unwrap();
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Arc::new(config).into()
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn exports_arrive_only_with_the_right_authority_and_a_client_certificate() {
    let deployment = Deployment::new().await;
    let tls = certify(&deployment);
    let read = |name| fs::read_to_string(deployment.path(name)).unwrap();
    let bundle = format!("\u{feff}{}Another:\n{}", read("ca.crt"), read("other-ca.crt"));
    deployment.write("windows.crt", bundle.replace('\n', "\r\n"));
    let (certificate, key) = ((CERTIFICATE, "client.crt"), (KEY, "client.key"));
    let for_traces = ("OTEL_EXPORTER_OTLP_TRACES_CERTIFICATE", "ca.crt");
    for protocol in PROTOCOLS {
        for (files, (has_spans, has_metrics)) in [
            (&[(AUTHORITY, "ca.crt"), certificate, key][..], (true, true)),
            (&[(AUTHORITY, "windows.crt"), certificate, key], (true, true)),
            (&[(AUTHORITY, "other-ca.crt"), for_traces, certificate, key], (true, false)),
            (&[certificate, key], (false, false)),
            (&[(AUTHORITY, "ca.crt")], (false, false)),
        ] {
            let (url, received) = receiver(Some(tls.clone())).await;
            let variables = [&[(ENDPOINT, &*url), (PROTOCOL, protocol)], files].concat();
            let mut server = serve(&deployment, &variables).await;
            server.may("", "emails:send").await;
            let arrived = || {
                let received = received.lock().unwrap();
                let has_span = received.spans.iter().any(|span| span.name == "POST /authorize");
                (has_span, !received.metrics.is_empty(), received.failed_handshakes > 0)
            };
            let expected = (has_spans, has_metrics, !has_metrics);
            eventually(&format!("{variables:?} give {expected:?}"), async || arrived() == expected)
                .await;
            server.stop().await;
            assert_eq!(arrived(), expected, "{variables:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn files_that_cannot_work_stop_the_start_and_are_named() {
    let deployment = Deployment::new().await;
    let (url, _) = receiver(Some(certify(&deployment))).await;
    let pasted = fs::read_to_string(deployment.path("client.key")).unwrap();
    let certificate = (CERTIFICATE, "client.crt");
    for protocol in PROTOCOLS {
        for (files, name, fault) in [
            (&[(AUTHORITY, "absent.crt")][..], AUTHORITY, "must name a file"),
            (&[(AUTHORITY, "ca.key")], AUTHORITY, "must hold certificates"),
            (&[certificate], CERTIFICATE, "needs"),
            (&[(KEY, "client.key")], KEY, "needs"),
            (&[certificate, (KEY, "client.crt")], KEY, "must hold a private key"),
            (&[certificate, (KEY, "ca.key")], KEY, "is not the key of"),
            (&[certificate, (KEY, &pasted)], KEY, "must name a file"),
        ] {
            let mut command = deployment.command(&["serve", "--listen", "127.0.0.1:0"]);
            command.envs([(ENDPOINT, &*url), (PROTOCOL, protocol)]).envs(files.iter().copied());
            let output = tokio::process::Command::from(command).kill_on_drop(true).output();
            let output = tokio::time::timeout(PATIENCE, output).await.unwrap().unwrap();
            let log = String::from_utf8(output.stderr).unwrap();
            assert!(!output.status.success() && log.contains(&format!("{name} {fault}")), "{log}");
            assert!(!log.contains("PRIVATE KEY"), "{log}");
        }
    }
}

#[tokio::test]
async fn a_certificate_for_a_plain_endpoint_gets_a_warning() {
    let (deployment, (url, _)) = (Deployment::new().await, receiver(None).await);
    let server = serve(&deployment, &[(ENDPOINT, &url), (AUTHORITY, "ca.crt")]).await;
    assert!(server.log().contains(&format!("{AUTHORITY} is not used")), "{}", server.log());
}
