//! What a schema declares, with named types written out.

use std::{collections::BTreeMap, sync::Arc};

use cedar_policy::Schema;
use cedar_policy_core::validator::{
    ValidatorEntityTypeKind, ValidatorSchema,
    types::{self, Attributes, EntityKind},
};
use smol_str::{SmolStr, ToSmolStr};

use super::Entity;

pub type Fields = BTreeMap<SmolStr, Field>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Field {
    pub ty: Type,
    pub is_required: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Type {
    Bool,
    Long,
    String,
    /// Such as `datetime`.
    Extension(SmolStr),
    Set(Box<Self>),
    Record(Fields),
    /// With its values, if it is an enumeration.
    Entity(SmolStr, Option<Arc<[SmolStr]>>),
    /// One that a schema cannot spell.
    Other,
}

#[derive(Debug)]
pub struct EntityType {
    pub attributes: Fields,
    /// The types that can be `in` it.
    pub members: Vec<SmolStr>,
    pub values: Option<Arc<[SmolStr]>>,
    pub has_tags: bool,
}

pub struct ActionType {
    pub entity: Entity,
    pub principals: Vec<SmolStr>,
    pub resources: Vec<SmolStr>,
    pub context: Fields,
}

/// The entity types by name, and the actions and groups.
pub fn declarations(
    schema: &Schema,
    actions: &cedar_policy::Entities,
) -> (BTreeMap<SmolStr, EntityType>, Vec<ActionType>) {
    let schema: &ValidatorSchema = schema.as_ref();
    let enumerations = schema.entity_types().filter_map(|declared| match &declared.kind {
        ValidatorEntityTypeKind::Enum(values) => {
            let values = values.iter().map(|value| value.clone().into_smolstr());
            Some((declared.name().to_smolstr(), values.collect()))
        }
        _ => None,
    });
    let reader = Reader(enumerations.collect());
    let entity_types = schema.entity_types().map(|declared| {
        let name = declared.name().to_smolstr();
        let members = declared.descendants.iter().map(ToSmolStr::to_smolstr).collect();
        let (attributes, values) =
            (reader.fields(declared.attributes()), reader.0.get(&name).cloned());
        (name, EntityType { attributes, members, values, has_tags: declared.tag_type().is_some() })
    });
    let actions = actions.iter().map(Entity::from).filter_map(|entity| {
        let declared = schema.get_action_id(entity.0.uid())?;
        Some(ActionType {
            principals: declared.principals().map(ToSmolStr::to_smolstr).collect(),
            resources: declared.resources().map(ToSmolStr::to_smolstr).collect(),
            context: match declared.context() {
                Some(types::Type::Record { attrs, .. }) => reader.fields(attrs),
                _ => Fields::new(),
            },
            entity,
        })
    });
    (entity_types.collect(), actions.collect())
}

/// It holds the values of each enumeration.
struct Reader(BTreeMap<SmolStr, Arc<[SmolStr]>>);

impl Reader {
    fn fields(&self, declared: &Attributes) -> Fields {
        let field = |it: &types::AttributeType| Field {
            ty: self.ty(&it.attr_type),
            is_required: it.is_required,
        };
        declared.iter().map(|(name, it)| (name.clone(), field(it))).collect()
    }

    fn ty(&self, declared: &types::Type) -> Type {
        match declared {
            types::Type::Bool(_) => Type::Bool,
            types::Type::Long => Type::Long,
            types::Type::String => Type::String,
            types::Type::ExtensionType { name } => Type::Extension(name.to_smolstr()),
            types::Type::Set { element_type: Some(item) } => Type::Set(Box::new(self.ty(item))),
            types::Type::Record { attrs, .. } => Type::Record(self.fields(attrs)),
            types::Type::Entity(EntityKind::Entity(types)) => {
                let name = types.get_single_entity().map(ToSmolStr::to_smolstr);
                name.map_or(Type::Other, |name| {
                    Type::Entity(name.clone(), self.0.get(&name).cloned())
                })
            }
            _ => Type::Other,
        }
    }
}

impl Type {
    /// Whether a value of it can hold an entity of this type.
    pub fn can_hold(&self, entity_type: &str) -> bool {
        match self {
            Self::Entity(name, _) => name == entity_type,
            Self::Set(item) => item.can_hold(entity_type),
            Self::Record(fields) => fields.values().any(|field| field.ty.can_hold(entity_type)),
            _ => false,
        }
    }
}
