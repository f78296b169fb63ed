//! How a service describes a resource of its own in a check.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

/// A thing of the calling service's, which `org_id` owns.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(as = ServiceResource))]
#[serde(deny_unknown_fields)]
pub struct ResourceRef {
    /// An entity type that the action applies to in the Cedar schema.
    #[serde(rename = "type")]
    #[cfg_attr(feature = "engine", schema(value_type = String, examples("Domain")))]
    pub entity_type: SmolStr,
    #[cfg_attr(feature = "engine", schema(value_type = String, examples("dom_1")))]
    pub id: SmolStr,
    /// Those that the schema declares for the type.
    #[cfg_attr(feature = "engine", schema(value_type = Option<Object>))]
    pub attributes: Option<Map<String, Value>>,
}
