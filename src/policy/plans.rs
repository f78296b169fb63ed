//! Reads plans.json.

use cedar_policy::Schema;

use serde_json::Value;

use super::{
    Problem, Problems, SourceFile, cedar::Entity, entity_file::read_entities, facts::SchemaVersion,
};
use crate::domain::{InvalidValue, RateLimit};

const RATE_LIMIT: &str = "rate_limit";

pub fn rate_limit_of(plan: &Entity) -> Result<Option<RateLimit>, InvalidValue> {
    let json = plan.to_json().map_err(|why| InvalidValue(why.0))?;
    json.get("attrs").and_then(|it| it.get(RATE_LIMIT)).map(RateLimit::from_json).transpose()
}

pub fn read_plans(
    file: &SourceFile,
    schema: &Schema,
    version: SchemaVersion,
) -> Result<Vec<cedar_policy::Entity>, Problems> {
    if file.text.trim().is_empty() {
        return Err(Problem::new(file, "is empty: it must list the plans").into());
    }
    let plans = read_entities(file, schema, |entity| {
        let entity = Entity::from(entity);
        if entity.uid().entity_type() != "Plan" {
            let problem = Problem::new(file, format!("{} is not a Plan", entity.uid()));
            return Err(problem.with_help("lists and tables of your own go in entities/data/"));
        }
        if entity.number("max_keys").is_some_and(i64::is_negative) {
            let problem = Problem::new(file, format!("{} has a negative max_keys", entity.uid()));
            return Err(problem.with_help("for no limit, leave max_keys out"));
        }
        match rate_limit_of(&entity) {
            Err(why) if version >= SchemaVersion::V0_2 => {
                Err(Problem::new(file, format!("the {RATE_LIMIT} of {} {why}", entity.uid())))
            }
            _ => Ok(()),
        }
    })?;
    // Cedar passes over what it does not know there, which would leave the plan without a limit.
    let entries: Vec<Value> = serde_json::from_str(&file.text).unwrap_or_default();
    if entries.iter().any(|entry| entry.get(RATE_LIMIT).is_some()) {
        return Err(
            Problem::new(file, format!("a plan's {RATE_LIMIT} belongs in its attrs")).into()
        );
    }
    if plans.is_empty() {
        return Err(Problem::new(file, "defines no plans").into());
    }
    Ok(plans)
}
