//! An OTLP receiver on loopback that decodes what arrives, over HTTP or gRPC.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full, combinators::BoxBody};
use hyper::{body::Incoming, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use opentelemetry_proto::tonic::{
    collector::{metrics::v1::ExportMetricsServiceRequest, trace::v1::ExportTraceServiceRequest},
    common::v1::{KeyValue, any_value},
    metrics::v1::Metric,
    trace::v1::Span,
};
use prost::Message;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader},
    net::TcpListener,
};
use tokio_rustls::TlsAcceptor;

use crate::support::{Deployment, Server};

/// What precedes a gRPC message: a flag and a length. All zero, it is an empty message.
const GRPC_PREFIX: [u8; 5] = [0; 5];

#[derive(Debug, Default)]
pub struct Received {
    pub services: Vec<String>,
    pub spans: Vec<Span>,
    pub metrics: Vec<Metric>,
    pub failed_handshakes: usize,
}

type Shared = Arc<Mutex<Received>>;

pub async fn receiver(tls: Option<TlsAcceptor>) -> (String, Shared) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    let received = Shared::default();
    let shared = received.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (tls, received) = (tls.clone(), shared.clone());
            tokio::spawn(async move {
                let Some(tls) = tls else { return converse(stream, received).await };
                match tls.accept(stream).await {
                    Ok(stream) => converse(stream, received).await,
                    Err(_) => received.lock().unwrap().failed_handshakes += 1,
                }
            });
        }
    });
    (url, received)
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, received: Shared) {
    let mut stream = BufReader::new(stream);
    let is_http2 = stream.fill_buf().await.is_ok_and(|start| start.starts_with(b"PRI "));
    let (stream, service) =
        (TokioIo::new(stream), service_fn(move |request| export(request, received.clone())));
    _ = match is_http2 {
        true => {
            hyper::server::conn::http2::Builder::new(TokioExecutor::new())
                .serve_connection(stream, service)
                .await
        }
        false => hyper::server::conn::http1::Builder::new().serve_connection(stream, service).await,
    };
}

async fn export(
    request: Request<Incoming>,
    received: Shared,
) -> hyper::Result<Response<BoxBody<Bytes, Infallible>>> {
    let (head, body) = request.into_parts();
    let content_type = &head.headers["content-type"];
    let is_grpc = content_type == "application/grpc";
    let body =
        body.collect().await?.to_bytes().slice(if is_grpc { GRPC_PREFIX.len() } else { 0 }..);
    let mut received = received.lock().unwrap();
    match head.uri.path() {
        "/v1/traces" | "/opentelemetry.proto.collector.trace.v1.TraceService/Export" => {
            for batch in ExportTraceServiceRequest::decode(body).unwrap().resource_spans {
                received.services.push(text(&batch.resource.unwrap().attributes, "service.name"));
                received.spans.extend(batch.scope_spans.into_iter().flat_map(|scope| scope.spans));
            }
        }
        "/v1/metrics" | "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export" => {
            let batches = ExportMetricsServiceRequest::decode(body).unwrap().resource_metrics;
            let scopes = batches.into_iter().flat_map(|batch| batch.scope_metrics);
            received.metrics = scopes.flat_map(|scope| scope.metrics).collect();
        }
        path => panic!("an export to {path}"),
    }
    let status = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
    let body = match is_grpc {
        true => {
            Full::from(&GRPC_PREFIX[..]).with_trailers(std::future::ready(Some(Ok(status)))).boxed()
        }
        false => BoxBody::default(),
    };
    Ok(Response::builder().header("content-type", content_type).body(body).unwrap())
}

pub fn text(attributes: &[KeyValue], name: &str) -> String {
    let value = attributes.iter().find(|attribute| attribute.key == name);
    match value.and_then(|attribute| attribute.value.clone()?.value) {
        Some(any_value::Value::StringValue(text)) => text,
        other => panic!("{name} is {other:?}"),
    }
}

/// A server that exports often.
pub async fn serve(deployment: &Deployment, variables: &[(&str, &str)]) -> Server {
    let mut command = deployment.command(&["serve"]);
    command.envs([("OTEL_BSP_SCHEDULE_DELAY", "50"), ("OTEL_METRIC_EXPORT_INTERVAL", "200")]);
    command.envs(variables.iter().copied());
    deployment.serve_with(command).await
}
