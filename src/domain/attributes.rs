//! What the security team has noted about an organization, key or user.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Serialize, Serializer};
use serde_json::Value;
use smol_str::SmolStr;

/// Values as they were given. Each policy set reads them by its own schema.
#[derive(Debug, Clone, Default, PartialEq, Eq, utoipa::ToSchema)]
#[schema(value_type = Object, examples(json!({ "risk": "high" })))]
pub struct Attributes(Option<Arc<BTreeMap<SmolStr, Value>>>);

impl Attributes {
    /// Of all values of one owner, as JSON.
    pub const MAX_BYTES: usize = 8 << 10;

    pub fn iter(&self) -> impl Iterator<Item = (&SmolStr, &Value)> {
        self.0.iter().flat_map(|values| values.iter())
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.as_ref()?.get(name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// `None` if there are none.
    pub fn to_json(&self) -> Option<String> {
        self.0.as_ref().map(|values| serde_json::json!(values).to_string())
    }

    pub fn from_json(text: Option<&str>) -> serde_json::Result<Self> {
        let values: Option<BTreeMap<SmolStr, Value>> =
            text.map(serde_json::from_str).transpose()?;
        Ok(values.into_iter().flatten().collect())
    }
}

impl FromIterator<(SmolStr, Value)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (SmolStr, Value)>>(values: I) -> Self {
        Self(Some(BTreeMap::from_iter(values)).filter(|it| !it.is_empty()).map(Arc::new))
    }
}

impl Serialize for Attributes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}
