//! Reads plans.json.

use cedar_policy::Schema;

use super::{Problem, Problems, SourceFile, cedar::Entity, entity_file::read_entities};

pub fn read_plans(
    file: &SourceFile,
    schema: &Schema,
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
        Ok(())
    })?;
    if plans.is_empty() {
        return Err(Problem::new(file, "defines no plans").into());
    }
    Ok(plans)
}
