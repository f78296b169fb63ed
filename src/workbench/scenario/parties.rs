//! Reads the principal, the resource and the organizations of a description.

use super::{
    CALLER_KEY, CALLER_USER, Defaults, OTHER_KEY, OWN_ORG, RESOURCE, fields::Fields, in_words,
};
use crate::{
    domain::{
        Attributes, KeyFacts, KeyId, KeySettings, Mode, OrgFacts, OrgId, ResourceRef, Scope,
        ServiceResource, UserFacts, UserId,
    },
    policy::{
        Action, Catalog, OwnedPrincipal,
        facts::{KEY, KEY_SETTINGS, ORG, USER},
    },
};

const KEY_AGE: std::time::Duration = std::time::Duration::from_secs(24 * 60 * 60);

pub struct Reader<'a> {
    pub catalog: &'a Catalog,
    pub defaults: &'a Defaults,
}

impl Reader<'_> {
    pub fn principal(&self, mut fields: Fields<'_>) -> Result<OwnedPrincipal, String> {
        let org = self.org(fields.table_or_empty("org")?, OWN_ORG, &[])?;
        match (fields.has("scope"), fields.has("role")) {
            (true, false) => self.key(fields, CALLER_KEY, org).map(OwnedPrincipal::Key),
            (false, true) => {
                let id = UserId::new(fields.text("id")?.unwrap_or(CALLER_USER));
                let mut user = UserFacts {
                    email: "user@example.com".into(),
                    ..UserFacts::plain(id, org, None)
                };
                fields.apply(&USER, &mut user)?;
                user.attributes = self.finish(fields, "User")?;
                Ok(OwnedPrincipal::User(user))
            }
            _ => {
                Err("the principal needs either a `scope`, for a key, or a `role`, for a user"
                    .into())
            }
        }
    }

    /// An id that is among `known` stands for that organization, whatever else is said of it.
    pub fn org(
        &self,
        mut fields: Fields<'_>,
        default_id: &str,
        known: &[&OrgFacts],
    ) -> Result<OrgFacts, String> {
        let id = OrgId::new(fields.text("id")?.unwrap_or(default_id));
        let plan = self.defaults.plan.clone();
        let mut org = OrgFacts { name: "Example".into(), plan, ..OrgFacts::missing(id) };
        fields.apply(&ORG, &mut org)?;
        org.attributes = self.finish(fields, "Org")?;
        Ok(known.iter().find(|known| known.id == org.id).map_or(org, |&known| known.clone()))
    }

    /// The key or the service's resource that `action` is on, if it is not on `org` itself.
    pub fn resource(
        &self,
        mut fields: Fields<'_>,
        action: &Action,
        org: &OrgFacts,
        own_key: Option<&KeyFacts>,
    ) -> Result<(Option<KeyFacts>, Option<ServiceResource>), String> {
        let is_described = !fields.rest().is_empty();
        let only_choice = action.service_types.first().filter(|_| !action.on_key);
        let implied = only_choice.filter(|_| is_described || !action.on_org).map(AsRef::as_ref);
        let Some(entity_type) = fields.text("type")?.or(implied) else {
            let key = self.key(fields, OTHER_KEY, org.clone())?;
            let key = own_key.filter(|own| own.id == key.id).cloned().unwrap_or(key);
            return Ok(((action.on_key && (is_described || !action.on_org)).then_some(key), None));
        };
        if !self.catalog.is_service_type(entity_type) {
            return Err(format!(
                "`resource.type` {entity_type:?} is no type of yours that an action applies to"
            ));
        }
        let id = fields.text("id")?.unwrap_or(RESOURCE).into();
        let attributes = self.finish(fields, entity_type)?;
        if !action.service_types.iter().any(|name| name == entity_type) {
            return self.resource(Fields::empty("resource"), action, org, own_key);
        }
        let attributes = attributes.iter().map(|(name, value)| (name.to_string(), value.clone()));
        // The solver may choose an id that a service could not send, such as an empty one.
        let given = ResourceRef {
            entity_type: entity_type.into(),
            id: RESOURCE.into(),
            attributes: Some(attributes.collect()),
        };
        let resource = self.catalog.read_resource(action, &given, org.clone()).map_err(in_words)?;
        Ok((None, Some(ServiceResource { id, ..resource })))
    }

    fn key(
        &self,
        mut fields: Fields<'_>,
        default_id: &str,
        org: OrgFacts,
    ) -> Result<KeyFacts, String> {
        let id = KeyId::new(fields.text("id")?.unwrap_or(default_id));
        let mut key = KeyFacts::plain(id, org, KeySettings::unlimited(Scope::DEFAULT, Mode::Live));
        (key.name, key.created_at) = ("example".into(), self.defaults.now - KEY_AGE);
        fields.apply(&KEY, &mut key)?;
        fields.apply(&KEY_SETTINGS, &mut key.settings)?;
        key.attributes = self.finish(fields, "Key")?;
        Ok(key)
    }

    /// The team's attributes, which stand beside the engine's facts or in a table `attributes`.
    fn finish(&self, mut fields: Fields<'_>, entity_type: &str) -> Result<Attributes, String> {
        let mut given = fields.table("attributes")?.map(|it| it.rest()).unwrap_or_default();
        let declared = self.catalog.team_attributes(entity_type);
        given.extend(fields.take(declared.keys().map(AsRef::as_ref)));
        let (path, none) = (fields.path().to_owned(), &Attributes::default());
        fields.finish()?;
        self.catalog.read_attributes(&path, entity_type, none, &given).map_err(in_words)
    }
}
