//! The caller's span, from the headers of the formats that `OTEL_PROPAGATORS` names.
//!
//! The server only reads these formats. B3's crate is a whole Zipkin exporter, and Jaeger's is
//! not released for this SDK, so both are parsed here.

use http::HeaderMap;
use opentelemetry::{
    Context,
    propagation::{Extractor, TextMapPropagator},
    trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId, TraceState},
};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use percent_encoding::percent_decode_str;

use super::variable::Variable;
use crate::domain::redact;

#[derive(Debug, Clone, Copy)]
enum Format {
    TraceContext,
    B3,
    Jaeger,
}

#[derive(Debug)]
pub struct Propagators(Vec<Format>);

impl Propagators {
    pub fn from_environment() -> Self {
        let Some(names) = Variable::read("OTEL_PROPAGATORS") else {
            return Self(vec![Format::TraceContext]);
        };
        let names = names.word();
        let formats = names.split(',').filter_map(|name| match name.trim() {
            "tracecontext" => Some(Format::TraceContext),
            // The two differ only in what they write.
            "b3" | "b3multi" => Some(Format::B3),
            "jaeger" => Some(Format::Jaeger),
            // Baggage is for passing on, and the server calls no other service.
            "baggage" | "none" | "" => None,
            name => {
                tracing::warn!(
                    "OTEL_PROPAGATORS: ignoring {name:?}, which is not one of tracecontext, \
                     baggage, b3, b3multi, jaeger and none"
                );
                None
            }
        });
        Self(formats.collect())
    }

    /// Of several formats in one request, the last in the list wins.
    pub fn parent(&self, headers: &HeaderMap) -> Context {
        let headers = Carrier(headers);
        self.0.iter().fold(Context::new(), |context, format| {
            let span = match format {
                Format::TraceContext => {
                    return TraceContextPropagator::new().extract_with_context(&context, &headers);
                }
                Format::B3 => b3_single(&headers).or_else(|| b3_multiple(&headers)),
                Format::Jaeger => jaeger(&headers),
            };
            span.map(|span| context.with_remote_span_context(span)).unwrap_or(context)
        })
    }
}

/// `b3: {trace}-{span}[-{sampling}[-{parent}]]`
fn b3_single(headers: &Carrier<'_>) -> Option<SpanContext> {
    let mut fields = headers.get("b3")?.split('-');
    remote_span(fields.next()?, fields.next()?, fields.next() != Some("0"))
}

fn b3_multiple(headers: &Carrier<'_>) -> Option<SpanContext> {
    let is_sampled = headers.get("x-b3-flags") == Some("1")
        || !matches!(headers.get("x-b3-sampled"), Some("0" | "false"));
    remote_span(headers.get("x-b3-traceid")?, headers.get("x-b3-spanid")?, is_sampled)
}

/// `uber-trace-id: {trace}:{span}:{parent}:{flags}`, which some clients percent-encode.
fn jaeger(headers: &Carrier<'_>) -> Option<SpanContext> {
    let text = percent_decode_str(headers.get("uber-trace-id")?).decode_utf8().ok()?;
    let mut fields = text.split(':');
    let (trace, span, flags) = (fields.next()?, fields.next()?, fields.nth(1)?);
    remote_span(trace, span, u8::from_str_radix(flags, 16).ok()? & 1 == 1)
}

fn remote_span(trace: &str, span: &str, is_sampled: bool) -> Option<SpanContext> {
    let (trace, span) = (TraceId::from_hex(trace).ok()?, SpanId::from_hex(span).ok()?);
    let flags = TraceFlags::default().with_sampled(is_sampled);
    Some(SpanContext::new(trace, span, flags, true, TraceState::NONE)).filter(SpanContext::is_valid)
}

struct Carrier<'a>(&'a HeaderMap);

impl Extractor for Carrier<'_> {
    /// `tracestate` is exported as it came, so one that holds a secret is left out.
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.to_str().ok().filter(|text| redact(text) == *text)
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(http::HeaderName::as_str).collect()
    }
}
