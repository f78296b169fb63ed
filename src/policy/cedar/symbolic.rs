//! What the symbolic compiler takes or gives only in the core's types.

use cedar_policy::Schema;
use cedar_policy_core::{
    ast::{self, Literal, ValueKind},
    validator::{
        ValidatorEntityType, ValidatorEntityTypeKind, ValidatorSchema,
        types::{AttributeType, Attributes, OpenTag},
    },
};
use cedar_policy_symcc::{ext::Ext, term::Term};
use serde_json::Value as Json;

use super::{BadValue, Entity, value::values};
use crate::domain::{Timestamp, parse_range};

/// The schema with no attribute of an entity required.
pub fn with_optional_attributes(schema: &Schema) -> Schema {
    let schema: &ValidatorSchema = schema.as_ref();
    let loosen = |declared: &ValidatorEntityType| {
        if matches!(declared.kind, ValidatorEntityTypeKind::Enum(_)) {
            return declared.clone();
        }
        let attributes = declared.attributes().iter().map(|(name, it)| {
            (name.clone(), AttributeType::optional_attribute(it.attr_type.clone()))
        });
        ValidatorEntityType::new_standard(
            declared.name().clone(),
            declared.descendants.iter().cloned(),
            Attributes::with_attributes(attributes),
            OpenTag::ClosedAttributes,
            declared.tag_type().cloned(),
            None,
        )
    };
    ValidatorSchema::new(schema.entity_types().map(loosen), schema.action_ids().cloned()).into()
}

pub fn attribute_terms<'a>(
    entity: &'a Entity,
    schema: &Schema,
) -> Result<Vec<(&'a str, Term)>, BadValue> {
    let schema: &ValidatorSchema = schema.as_ref();
    let declared = schema.get_entity_type(entity.0.uid().entity_type());
    let terms = values(entity.0.attrs()).filter_map(|(name, value)| {
        let term = Term::from_value(value, &declared?.attr(name)?.attr_type);
        Some(term.map(|term| (name.as_str(), term)).map_err(|error| BadValue(error.to_string())))
    });
    terms.collect()
}

/// A context field of the solver's example, as a caller would write it.
pub fn context_field(request: &cedar_policy::Request, name: &str) -> Option<Json> {
    match AsRef::<ast::Request>::as_ref(request).context()? {
        ast::Context::Value(fields) => fields.get(name).map(to_json),
        ast::Context::RestrictedResidual(_) => None,
    }
}

fn to_json(value: &ast::Value) -> Json {
    match &value.value {
        ValueKind::Lit(Literal::Bool(flag)) => (*flag).into(),
        ValueKind::Lit(Literal::Long(number)) => (*number).into(),
        ValueKind::Lit(Literal::String(text)) => text.as_str().into(),
        ValueKind::Lit(Literal::EntityUID(uid)) => AsRef::<str>::as_ref(uid.eid()).into(),
        ValueKind::Set(items) => items.iter().map(to_json).collect(),
        ValueKind::Record(fields) => {
            fields.iter().map(|(name, it)| (name.as_str(), to_json(it))).collect()
        }
        ValueKind::ExtensionValue(_) => extension_text(value).into(),
    }
}

fn extension_text(value: &ast::Value) -> String {
    let call = ast::RestrictedExpr::from(value.clone()).to_string();
    let argument = call.split('"').nth(1).unwrap_or_default();
    match Ext::try_from(value) {
        Ok(Ext::Datetime { dt }) => {
            Timestamp::from_micros(i64::from(dt).saturating_mul(1000)).to_string()
        }
        Ok(Ext::Duration { d }) => format!("{}ms", i64::from(d)),
        _ => match parse_range(argument) {
            Ok(range) if range.prefix_len() == range.max_prefix_len() => range.addr().to_string(),
            _ => argument.to_owned(),
        },
    }
}
