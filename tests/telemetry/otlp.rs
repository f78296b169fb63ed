//! OTLP, against a receiver that decodes what arrives.

use opentelemetry_proto::tonic::metrics::v1::{metric::Data, number_data_point};
use serde_json::json;
use tokio::net::TcpListener;

use super::receiver::{receiver, serve, text};
use crate::support::{Api, Deployment, eventually};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT: &str = "00f067aa0ba902b7";

#[tokio::test]
async fn traces_continue_the_callers_and_metrics_match_the_scraped_ones() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver(None).await);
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
    let (deployment, (url, received)) = (Deployment::new().await, receiver(None).await);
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

#[tokio::test]
async fn words_are_read_in_any_letter_case() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver(None).await);
    let (shouted, bare) = (url.to_uppercase(), url.trim_start_matches("http://"));
    for (endpoint, protocol, sampler, spans) in [
        (&*shouted, "HTTP/PROTOBUF", "Always_On", 1),
        (bare, "gRPC", "", 1),
        (&url, " http/protobuf ", "ALWAYS_OFF", 0),
        (&url, "GRPC", "ParentBased_TraceIdRatio", 0),
    ] {
        let variables = [
            ("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_INSECURE", "TRUE"),
            ("OTEL_TRACES_SAMPLER", sampler),
            ("OTEL_TRACES_SAMPLER_ARG", "0"),
        ];
        let mut server = serve(&deployment, &variables).await;
        server.may("", "emails:send").await;
        eventually("the exports arrive", async || {
            let received = received.lock().unwrap();
            !received.metrics.is_empty() && received.spans.len() >= spans
        })
        .await;
        server.stop().await;
        assert_eq!(std::mem::take(&mut *received.lock().unwrap()).spans.len(), spans, "{sampler}");
        assert!(!server.log().contains("OTEL_TRACES_SAMPLER"), "{}", server.log());
    }
}

#[tokio::test]
async fn the_propagators_choose_which_headers_name_the_parent() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver(None).await);
    let requests = [
        vec![("traceparent", format!("00-{TRACE}-{PARENT}-01"))],
        vec![("b3", format!("{TRACE}-{PARENT}-1"))],
        vec![("x-b3-traceid", TRACE.to_owned()), ("x-b3-spanid", PARENT.to_owned())],
        vec![("uber-trace-id", format!("{TRACE}%3A{}%3A0%3A1", &PARENT[2..]))],
        vec![("b3", "not-hex".to_owned()), ("uber-trace-id", "0:0:0:1".to_owned())],
    ];
    for (propagators, expected) in [
        ("", [true, false, false, false, false]),
        ("none", [false; 5]),
        ("B3, baggage", [false, true, true, false, false]),
        ("tracecontext,b3multi,jaeger,xray", [true, true, true, true, false]),
    ] {
        let variables = [("OTEL_EXPORTER_OTLP_ENDPOINT", &*url), ("OTEL_PROPAGATORS", propagators)];
        let server = serve(&deployment, &variables).await;
        for headers in &requests {
            let add = |api: Api, (name, value): &(&str, String)| api.header(name, value);
            headers.iter().fold(server.anonymous(), add).get("/v1/me").await;
        }
        eventually("spans arrive", async || received.lock().unwrap().spans.len() == 5).await;
        let spans = std::mem::take(&mut received.lock().unwrap().spans);
        let continued = spans.iter().map(|span| {
            [hex::encode(&span.trace_id), hex::encode(&span.parent_span_id)] == [TRACE, PARENT]
        });
        assert_eq!(continued.collect::<Vec<_>>(), expected, "{propagators}");
        assert_eq!(server.log().contains("OTEL_PROPAGATORS"), propagators.contains("xray"));
    }
}

#[tokio::test]
async fn spans_and_durations_have_the_method_and_the_clients_scheme() {
    let (deployment, (url, received)) = (Deployment::new().await, receiver(None).await);
    for (trusted, scheme) in [("127.0.0.1", "https"), ("192.0.2.1", "http")] {
        let variables =
            [("OTEL_EXPORTER_OTLP_ENDPOINT", &*url), ("SENDRY_AUTHZ_TRUSTED_PROXIES", trusted)];
        let server = serve(&deployment, &variables).await;
        let api = server.anonymous().header("x-forwarded-proto", "https");
        // Without a service token, this is a 503.
        api.request("BREW".parse().unwrap(), "/forward-auth/caddy").send().await.unwrap();
        let take = || std::mem::take(&mut received.lock().unwrap().spans);
        let mut found = None;
        eventually("the span arrives", async || {
            found = take().into_iter().find(|span| span.name != "GET /metrics");
            found.is_some()
        })
        .await;
        let span = found.unwrap();
        assert_eq!(span.name, "HTTP /forward-auth/caddy");
        let names = ["http.request.method", "url.scheme", "error.type"];
        assert_eq!(names.map(|name| text(&span.attributes, name)), ["_OTHER", scheme, "503"]);
        let series = format!(
            "http_server_request_duration_seconds_count{{error_type=\"503\",\
             http_request_method=\"_OTHER\",http_response_status_code=\"503\",\
             http_route=\"/forward-auth/caddy\",url_scheme=\"{scheme}\"}}"
        );
        assert_eq!(server.metric(&series).await, 1.0);
    }
}
