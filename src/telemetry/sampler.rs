//! `OTEL_TRACES_SAMPLER`. The SDK reads it too, but samples everything unless it is in lower case.

use opentelemetry_sdk::trace::Sampler;

use super::variable::Variable;

pub fn from_environment() -> Sampler {
    let name = Variable::read("OTEL_TRACES_SAMPLER").map(|name| name.word());
    let ratio = Variable::read("OTEL_TRACES_SAMPLER_ARG").and_then(|arg| arg.value.parse().ok());
    let by_ratio = Sampler::TraceIdRatioBased(ratio.unwrap_or(1.0));
    let parent_based = |root| Sampler::ParentBased(Box::new(root));
    match name.as_deref() {
        Some("always_on") => Sampler::AlwaysOn,
        Some("always_off") => Sampler::AlwaysOff,
        Some("traceidratio") => by_ratio,
        None | Some("parentbased_always_on") => parent_based(Sampler::AlwaysOn),
        Some("parentbased_always_off") => parent_based(Sampler::AlwaysOff),
        Some("parentbased_traceidratio") => parent_based(by_ratio),
        Some(name) => {
            tracing::warn!("OTEL_TRACES_SAMPLER: {name:?} is unknown; using parentbased_always_on");
            parent_based(Sampler::AlwaysOn)
        }
    }
}
