//! The collector's credential, from a file.

use std::sync::{Arc, Mutex};

use axum::{Router, body::Bytes};
use http::{HeaderMap, Uri};
use tokio::net::TcpListener;

use crate::support::{Deployment, eventually};

#[tokio::test]
async fn each_signal_sends_the_headers_of_its_file() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let collect = async move |uri: Uri, headers: HeaderMap, _: Bytes| {
        record.lock().unwrap().push(format!("{uri} {:?}", headers.get("authorization")));
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, Router::new().fallback(collect)).await });

    let deployment = Deployment::new().await;
    deployment.write("all", "x-team=mail, Authorization=Basic%20hunter2==\n");
    deployment.write("traces", "authorization=hunter2%2541\r\n");
    deployment.write("bad", "Authorization: hunter2\n");
    let serve = |variable: &str, value: &str| {
        let mut command = deployment.command(&["serve", "--listen=127.0.0.1:0"]);
        command.envs([("OTEL_BSP_SCHEDULE_DELAY", "50"), ("OTEL_METRIC_EXPORT_INTERVAL", "200")]);
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", &url);
        command.env("OTEL_EXPORTER_OTLP_HEADERS_FILE", "all").env(variable, value);
        command
    };
    let own_file = "OTEL_EXPORTER_OTLP_TRACES_HEADERS_FILE";
    let server = deployment.serve_with(serve(own_file, "traces")).await;
    server.may("", "emails:send").await;
    for export in [r#"/v1/traces Some("hunter2%41")"#, r#"/v1/metrics Some("Basic hunter2==")"#] {
        eventually(export, async || seen.lock().unwrap().iter().any(|it| it == export)).await;
    }
    assert!(!server.log().contains("hunter2"));

    for (variable, value, cause) in
        [(own_file, "bad", "name=value"), ("OTEL_EXPORTER_OTLP_HEADERS", "a=hunter2", "not both")]
    {
        let message = String::from_utf8(serve(variable, value).output().unwrap().stderr).unwrap();
        assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
    }
}
