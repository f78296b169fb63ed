//! The team's attributes on the command line.

use crate::policy::AttributeChanges;

#[derive(clap::Args)]
pub struct AttributesOption {
    /// Attributes that the schema declares, such as '{"risk": "high"}'; null clears one
    #[arg(long, value_name = "JSON", value_parser = parse)]
    pub attributes: Option<AttributeChanges>,
}

pub fn parse(text: &str) -> Result<AttributeChanges, String> {
    serde_json::from_str(text)
        .map_err(|_| r#"must be a JSON object, such as '{"risk": "high"}'"#.to_owned())
}
