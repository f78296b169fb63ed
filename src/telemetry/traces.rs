//! One span for each request, under the caller's W3C `traceparent` if it sent one.
//!
//! A span holds the route's pattern and never the path, into which people paste secrets.

use http::{HeaderMap, Method, StatusCode};
use opentelemetry::{
    Context, KeyValue, Value,
    propagation::{Extractor, TextMapPropagator},
    trace::{SpanKind, Status, TraceContextExt, Tracer, get_active_span},
};
use opentelemetry_sdk::{propagation::TraceContextPropagator, trace::SdkTracer};

use crate::domain::{Verdict, redact};

const KNOWN_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

#[derive(Debug)]
pub struct Traces {
    tracer: SdkTracer,
    propagator: TraceContextPropagator,
}

/// The span of a request that is under way.
pub struct RequestSpan {
    pub context: Context,
    method: &'static str,
}

impl Traces {
    pub(super) fn new(tracer: SdkTracer) -> Self {
        Self { tracer, propagator: TraceContextPropagator::new() }
    }

    pub fn begin(&self, method: &Method, headers: &HeaderMap, request_id: &str) -> RequestSpan {
        let method = KNOWN_METHODS.into_iter().find(|known| method == known).unwrap_or("_OTHER");
        let parent = self.propagator.extract_with_context(&Context::new(), &Carrier(headers));
        let attributes = [
            KeyValue::new("http.request.method", method),
            KeyValue::new("sendry.request_id", request_id.to_owned()),
        ];
        let span = self.tracer.span_builder(method).with_kind(SpanKind::Server);
        let span = span.with_attributes(attributes).start_with_context(&self.tracer, &parent);
        RequestSpan { context: parent.with_span(span), method }
    }
}

impl RequestSpan {
    pub fn end(self, route: &Value, status: StatusCode) {
        let span = self.context.span();
        span.update_name(format!("{} {route}", self.method));
        span.set_attribute(KeyValue::new("http.route", route.clone()));
        span.set_attribute(KeyValue::new("http.response.status_code", i64::from(status.as_u16())));
        if status.is_server_error() {
            span.set_status(Status::error(""));
        }
        span.end();
    }
}

/// Puts a verdict on the span of the request that asked for it. Of a batch, it keeps the last.
pub fn describe_verdict(verdict: &Verdict) {
    get_active_span(|span| {
        if !span.is_recording() {
            return;
        }
        let principal = verdict.principal.as_ref();
        let texts = [
            ("sendry.action", verdict.action.as_deref()),
            ("sendry.result", Some(if verdict.is_allowed() { "allow" } else { "deny" })),
            (
                "sendry.error_code",
                verdict.decision.outcome.as_ref().err().map(|error| &*error.code),
            ),
            ("sendry.principal_id", principal.map(|principal| &*principal.id)),
            ("sendry.org_id", principal.and_then(|principal| principal.org_id.well_formed())),
            ("sendry.policies", Some(&verdict.decision.policies.join(","))),
            ("sendry.policy_version", Some(&verdict.policy_version)),
        ];
        let present = texts.into_iter().filter_map(|(name, text)| Some((name, text?.to_owned())));
        span.set_attributes(present.map(|(name, text)| KeyValue::new(name, text)));
    });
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
