//! OTLP, against a receiver that decodes what arrives.

use std::sync::{Arc, Mutex};

use axum::{Router, body::Bytes, routing::post};
use opentelemetry_proto::tonic::{
    collector::{metrics::v1::ExportMetricsServiceRequest, trace::v1::ExportTraceServiceRequest},
    common::v1::{KeyValue, any_value},
    metrics::v1::{Metric, metric::Data, number_data_point},
    trace::v1::Span,
};
use prost::Message;
use serde_json::json;
use tokio::net::TcpListener;

use crate::support::{Deployment, Server, eventually};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT: &str = "00f067aa0ba902b7";

#[derive(Debug, Default)]
struct Received {
    services: Vec<String>,
    spans: Vec<Span>,
    metrics: Vec<Metric>,
}

async fn receiver() -> (String, Arc<Mutex<Received>>) {
    let received = Arc::new(Mutex::new(Received::default()));
    let (for_traces, for_metrics) = (received.clone(), received.clone());
    let traces = async move |body: Bytes| {
        let mut received = for_traces.lock().unwrap();
        for batch in ExportTraceServiceRequest::decode(body).unwrap().resource_spans {
            received.services.push(text(&batch.resource.unwrap().attributes, "service.name"));
            received.spans.extend(batch.scope_spans.into_iter().flat_map(|scope| scope.spans));
        }
    };
    let metrics = async move |body: Bytes| {
        let batches = ExportMetricsServiceRequest::decode(body).unwrap().resource_metrics;
        let scopes = batches.into_iter().flat_map(|batch| batch.scope_metrics);
        for_metrics.lock().unwrap().metrics = scopes.flat_map(|scope| scope.metrics).collect();
    };
    let router =
        Router::new().route("/v1/traces", post(traces)).route("/v1/metrics", post(metrics));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, router).await });
    (url, received)
}

fn text(attributes: &[KeyValue], name: &str) -> String {
    let value = attributes.iter().find(|attribute| attribute.key == name);
    match value.and_then(|attribute| attribute.value.clone()?.value) {
        Some(any_value::Value::StringValue(text)) => text,
        other => panic!("{name} is {other:?}"),
    }
}

async fn serve(deployment: &Deployment, variables: &[(&str, &str)]) -> Server {
    let mut command = deployment.command(&["serve"]);
    command.envs([("OTEL_BSP_SCHEDULE_DELAY", "50"), ("OTEL_METRIC_EXPORT_INTERVAL", "200")]);
    command.envs(variables.iter().copied());
    deployment.serve_with(command).await
}

#[tokio::test]
async fn traces_continue_the_callers_and_metrics_match_the_scraped_ones() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver().await);
    let mut server = serve(&deployment, &[("OTEL_EXPORTER_OTLP_ENDPOINT", &url)]).await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    let traced =
        |flags| server.service.header("traceparent", &format!("00-{TRACE}-{PARENT}-{flags}"));
    let question = json!({ "token": key.secret, "action": "emails:send" });
    traced("01")
        .header("tracestate", &format!("a={}", key.secret))
        .post("/authorize", question.clone())
        .await;
    traced("00").post("/authorize", question).await;
    server.anonymous().get(&format!("/v1/api-keys/{}", key.secret)).await;
    eventually("spans arrive", async || received.lock().unwrap().spans.len() == 2).await;
    let scraped = server.metric("sendry_authz_decisions_total").await;
    assert!(server.stop().await.success());

    let received = received.lock().unwrap();
    let span = &received.spans[0];
    assert_eq!([hex::encode(&span.trace_id), hex::encode(&span.parent_span_id)], [TRACE, PARENT]);
    assert_eq!([&span.name, &received.spans[1].name], ["POST /authorize", "GET /v1/api-keys/{id}"]);
    let attributes = ["sendry.action", "sendry.result", "sendry.error_code", "sendry.principal_id"];
    let expected = ["emails:send", "deny", "insufficient_scope", &key.id];
    assert_eq!(attributes.map(|name| text(&span.attributes, name)), expected);
    assert_eq!(received.services[0], "sendry-authz");
    assert!(!format!("{received:?}").contains(&key.secret[12..]));

    let metric =
        |name| received.metrics.iter().find(|metric| metric.name == name).unwrap().data.clone();
    let Some(Data::Sum(decisions)) = metric("sendry_authz.decisions") else { panic!("not a sum") };
    // Two sends, and the read that had no credential.
    let counts: Vec<_> = decisions.data_points.iter().filter_map(|point| point.value).collect();
    let [one, two] = [1, 2].map(number_data_point::Value::AsInt);
    assert!(counts == [one, two] || counts == [two, one], "{counts:?}");
    assert_eq!(scraped, 3.0);
    assert!(matches!(metric("http.server.request.duration"), Some(Data::Histogram(_))));
}

#[tokio::test]
async fn each_signal_can_be_turned_off() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver().await);
    let endpoint = ("OTEL_EXPORTER_OTLP_ENDPOINT", url.as_str());
    let run = async |variables: &[(&str, &str)]| {
        let mut server = serve(&deployment, variables).await;
        server.may("", "emails:send").await;
        server.stop().await;
        let received = std::mem::take(&mut *received.lock().unwrap());
        (received.services, !received.metrics.is_empty())
    };
    assert_eq!(run(&[endpoint, ("OTEL_SDK_DISABLED", "true")]).await, (vec![], false));
    assert_eq!(run(&[endpoint, ("OTEL_TRACES_EXPORTER", "none")]).await, (vec![], true));
    let only_traces = [
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &*format!("{url}/v1/traces")),
        ("OTEL_SERVICE_NAME", "edge"),
    ];
    assert_eq!(run(&only_traces).await, (vec!["edge".to_owned()], false));
}

#[tokio::test]
async fn a_collector_that_never_answers_holds_up_no_check_and_no_shutdown() {
    let deployment = Deployment::new().await;
    let key = deployment.key(&deployment.org("pro").await, "read_only").await;
    for protocol in ["http/protobuf", "grpc"] {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", silent.local_addr().unwrap());
        // Whatever waited for an export would outlast the test's patience.
        let variables = [
            ("OTEL_EXPORTER_OTLP_ENDPOINT", url.as_str()),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_TIMEOUT", "600000"),
            ("OTEL_BSP_MAX_QUEUE_SIZE", "8"),
        ];
        let mut server = serve(&deployment, &variables).await;
        server.may(&key.secret, "emails:read").await;
        let _held_open = silent.accept().await.unwrap();
        for _ in 0..100 {
            assert_eq!(server.may(&key.secret, "emails:read").await, "allow");
        }
        assert!(server.stop().await.success());
    }
}
