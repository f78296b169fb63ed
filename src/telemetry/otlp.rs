//! The OTLP exporters, set up by the standard `OTEL_*` variables. With no endpoint there are none.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use opentelemetry::KeyValue;
use opentelemetry_http::HttpClient;
use opentelemetry_otlp::{
    MetricExporter, Protocol, SpanExporter, WithExportConfig, WithHttpConfig, WithTonicConfig,
    tonic_types::transport::ClientTlsConfig,
};
use opentelemetry_sdk::Resource;
use tokio::runtime::Handle;

use super::{Error, collector_tls::CollectorTls, header_file::FileHeaders, variable::Variable};
use crate::{
    domain::random_text,
    outbound::{Connector, connector, connector_with},
};

const DEFAULT_TIMEOUT_MILLIS: u64 = 10_000;
const MAX_RESPONSE_BYTES: usize = 1 << 20;

enum Transport {
    Http(Protocol, Box<ExportClient>),
    Grpc,
    GrpcWithTls(Box<ClientTlsConfig>),
}

pub fn resource() -> Resource {
    let defaults = [
        KeyValue::new("service.name", env!("CARGO_PKG_NAME")),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        // Without this, the counts of replicas would overwrite each other at the collector.
        KeyValue::new("service.instance.id", random_text(12)),
    ];
    let detected = Resource::builder().build();
    let given = detected.iter().filter(|(_, value)| !value.as_str().starts_with("unknown_service"));
    let given = given.map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
    Resource::builder_empty().with_attributes(defaults).with_attributes(given).build()
}

/// The two builders have the same methods but share no trait.
macro_rules! exporter {
    ($exporter:ty, $signal:literal) => {{
        let builder = <$exporter>::builder();
        let Some(transport) = transport($signal)? else { return Ok(None) };
        let headers = FileHeaders::read($signal)?;
        let built = match transport {
            Transport::Http(protocol, client) => {
                let builder = builder.with_http().with_headers(headers.for_http);
                builder.with_protocol(protocol).with_http_client(*client).build()
            }
            Transport::Grpc => builder.with_tonic().with_metadata(headers.for_grpc).build(),
            Transport::GrpcWithTls(tls) => {
                builder.with_tonic().with_metadata(headers.for_grpc).with_tls_config(*tls).build()
            }
        };
        Ok(Some(built?))
    }};
}

pub fn span_exporter() -> Result<Option<SpanExporter>, Error> {
    exporter!(SpanExporter, "TRACES")
}

pub fn metric_exporter() -> Result<Option<MetricExporter>, Error> {
    exporter!(MetricExporter, "METRICS")
}

fn transport(signal: &str) -> Result<Option<Transport>, Error> {
    let is_set_to =
        |name: &str, word| Variable::read(name).is_some_and(|found| found.word() == word);
    let setting = |name| Variable::of_exporter(signal, name);
    let is_off = is_set_to("OTEL_SDK_DISABLED", "true")
        || is_set_to(&format!("OTEL_{signal}_EXPORTER"), "none");
    let Some(endpoint) = setting("ENDPOINT").filter(|_| !is_off) else { return Ok(None) };
    // Always named: left to itself the exporter picks JSON, where the standard says protobuf.
    let protocol = match setting("PROTOCOL") {
        None => Protocol::HttpBinary,
        Some(protocol) => match protocol.word().as_str() {
            "http/protobuf" => Protocol::HttpBinary,
            "http/json" => Protocol::HttpJson,
            "grpc" => Protocol::Grpc,
            _ => Err(format!("{} must be grpc, http/protobuf or http/json", protocol.name))?,
        },
    };
    let is_grpc = protocol == Protocol::Grpc;
    let needs_tls = match endpoint.word().split_once("://") {
        Some(("https", _)) => true,
        Some(("http", _)) => false,
        None if is_grpc => setting("INSECURE").is_none_or(|insecure| insecure.word() != "true"),
        _ if is_grpc => false,
        _ => Err(format!("{} must start with http:// or https://", endpoint.name))?,
    };
    let tls = CollectorTls::read(signal, needs_tls)?;
    let connector = match tls {
        Some(tls) if is_grpc => return Ok(Some(Transport::GrpcWithTls(tls.grpc.into()))),
        None if is_grpc => return Ok(Some(Transport::Grpc)),
        Some(tls) => connector_with(tls.http),
        None => connector(false)?,
    };
    let millis = setting("TIMEOUT").and_then(|millis| millis.value.parse().ok());
    let client = ExportClient {
        client: Client::builder(TokioExecutor::new()).build(connector),
        runtime: Handle::current(),
        timeout: Duration::from_millis(millis.unwrap_or(DEFAULT_TIMEOUT_MILLIS)),
    };
    Ok(Some(Transport::Http(protocol, client.into())))
}

/// Runs exports on the server's runtime, since the SDK's own threads have none.
#[derive(Debug)]
struct ExportClient {
    client: Client<Connector, Full<Bytes>>,
    runtime: Handle,
    timeout: Duration,
}

#[async_trait::async_trait]
impl HttpClient for ExportClient {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, Error> {
        let (client, timeout) = (self.client.clone(), self.timeout);
        let exchange = async move {
            let (head, body) = client.request(request.map(Full::new)).await?.into_parts();
            let body = Limited::new(body, MAX_RESPONSE_BYTES).collect().await?.to_bytes();
            Ok(Response::from_parts(head, body))
        };
        self.runtime.spawn(async move { tokio::time::timeout(timeout, exchange).await }).await??
    }
}
