//! Which facts a schema expects of the engine.

use crate::policy::{Location, SourceFile};

/// A schema from 0.1 may use the name of a later fact for a field of its own. So those facts are
/// given only to a schema that asks for them, with [`Self::DECLARATION`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SchemaVersion {
    V0_1,
    V0_2,
}

impl SchemaVersion {
    pub const DECLARATION: &str = r#"entity SendryAuthz enum ["0.2"];"#;

    /// Read from the text, since it also decides which built-in policies go with the schema.
    pub fn of(schema: &str) -> Self {
        let code = schema.lines().filter_map(|line| line.split("//").next());
        let code: String = code.flat_map(str::split_whitespace).collect();
        let declaration = Self::DECLARATION.replace(' ', "");
        match code.replace(",]", "]").contains(&declaration) {
            true => Self::V0_2,
            false => Self::V0_1,
        }
    }

    /// Of the schema at `location`. One that cannot be read is reported when it is loaded.
    pub fn at(location: &Location) -> Self {
        let file = location.entities.as_ref().map(|it| SourceFile::read(it, "schema.cedarschema"));
        file.and_then(Result::ok).map_or(Self::V0_2, |file| Self::of(&file.text))
    }
}
