//! One span for each request, under the caller's span if it named one.
//!
//! A span holds the route's pattern and never the path, into which people paste secrets.

use http::{HeaderMap, StatusCode};
use opentelemetry::{
    Context, KeyValue, Value,
    trace::{SpanKind, Status, TraceContextExt, Tracer, get_active_span},
};
use opentelemetry_sdk::trace::SdkTracer;

use super::{RequestLabels, propagation::Propagators};
use crate::engine::Verdict;

#[derive(Debug)]
pub struct Traces {
    tracer: SdkTracer,
    propagators: Propagators,
}

/// The span of a request that is under way.
pub struct RequestSpan {
    pub context: Context,
    request: RequestLabels,
}

impl Traces {
    pub(super) fn new(tracer: SdkTracer) -> Self {
        Self { tracer, propagators: Propagators::from_environment() }
    }

    pub fn begin(
        &self,
        request: RequestLabels,
        headers: &HeaderMap,
        request_id: &str,
    ) -> RequestSpan {
        let parent = self.propagators.parent(headers);
        let attributes = [KeyValue::new("sendry.request_id", request_id.to_owned())];
        let span = self.tracer.span_builder(request.span_name()).with_kind(SpanKind::Server);
        let span = span.with_attributes(attributes).start_with_context(&self.tracer, &parent);
        RequestSpan { context: parent.with_span(span), request }
    }
}

impl RequestSpan {
    pub fn end(self, route: &Value, status: StatusCode) {
        let span = self.context.span();
        span.update_name(format!("{} {route}", self.request.span_name()));
        span.set_attributes(self.request.answered(route.clone(), status));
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
