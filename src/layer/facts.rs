//! What a service knows about a request that the request itself does not show.

use serde_json::{Map, Value};
use smol_str::SmolStr;

use crate::domain::ResourceRef;

/// What your service knows and the policies need: who owns the thing acted on, and context.
///
/// Pass them to [`Authorized::ask_again`](crate::Authorized::ask_again) in a handler, or put them
/// in the request's extensions before the layer runs:
///
/// ```
/// use axum::{Router, extract::{Path, Request}, middleware::map_request, routing::delete};
/// use sendry_authz::{AuthzLayer, Facts};
///
/// # async fn owner_of(_: &str) -> String { "org_1".to_owned() }
/// async fn name_the_owner(Path(domain): Path<String>, mut request: Request) -> Request {
///     request.extensions_mut().insert(Facts::new().org_id(owner_of(&domain).await));
///     request
/// }
///
/// fn routes(authz: AuthzLayer) -> Router {
///     Router::new()
///         .route("/v1/domains/{id}", delete(async || "deleted"))
///         .route_layer(authz)
///         .route_layer(map_request(name_the_owner)) // The layer added last runs first.
/// }
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Facts {
    pub(super) org_id: Option<SmolStr>,
    pub(super) key_id: Option<SmolStr>,
    pub(super) target_org_id: Option<SmolStr>,
    pub(super) resource: Option<ResourceRef>,
    pub(super) context: Map<String, Value>,
}

impl Facts {
    /// No facts yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The organization that owns the thing acted on. By default it is the credential's own.
    pub fn org_id(self, id: impl AsRef<str>) -> Self {
        Self { org_id: Some(id.as_ref().into()), ..self }
    }

    /// The key acted on, for an action on one key that the path does not name.
    pub fn key_id(self, id: impl AsRef<str>) -> Self {
        Self { key_id: Some(id.as_ref().into()), ..self }
    }

    /// Where a transfer would take the key.
    pub fn target_org_id(self, id: impl AsRef<str>) -> Self {
        Self { target_org_id: Some(id.as_ref().into()), ..self }
    }

    /// A thing of your own that is acted on, with the attributes that the schema declares for its
    /// type. [`org_id`](Self::org_id) names its owner.
    ///
    /// ```
    /// # use sendry_authz::Facts;
    /// let facts = Facts::new().org_id("org_acme").resource("Domain", "dom_1", [("locked", true)]);
    /// ```
    pub fn resource<N: Into<String>, V: Into<Value>>(
        self,
        entity_type: &str,
        id: impl AsRef<str>,
        attributes: impl IntoIterator<Item = (N, V)>,
    ) -> Self {
        let attributes = attributes.into_iter().map(|(name, value)| (name.into(), value.into()));
        let (entity_type, id) = (entity_type.into(), id.as_ref().into());
        let resource = ResourceRef { entity_type, id, attributes: Some(attributes.collect()) };
        Self { resource: Some(resource), ..self }
    }

    /// A context field that the schema declares, such as `domain_verified`. An `ip` takes the
    /// place of the address that the layer found.
    pub fn context(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.context.insert(name.into(), value.into());
        self
    }

    /// Where both say something, `later` counts.
    pub(super) fn and(mut self, later: Self) -> Self {
        self.context.extend(later.context);
        Self {
            org_id: later.org_id.or(self.org_id),
            key_id: later.key_id.or(self.key_id),
            target_org_id: later.target_org_id.or(self.target_org_id),
            resource: later.resource.or(self.resource),
            context: self.context,
        }
    }
}
