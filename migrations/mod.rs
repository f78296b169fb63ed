//! The database's migrations, oldest first. A released one is never edited: add another.

mod m0001_initial;
mod m0002_email_keys;
mod m0003_facts_and_limits;
mod m0004_evidence;
mod m0005_rate_limits_and_retries;
mod m0006_usage_writers;

use sea_orm_migration::{MigrationTrait, MigratorTrait};

pub struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            Box::new(m0001_initial::Migration),
            Box::new(m0002_email_keys::Migration),
            Box::new(m0003_facts_and_limits::Migration),
            Box::new(m0004_evidence::Migration),
            Box::new(m0005_rate_limits_and_retries::Migration),
            Box::new(m0006_usage_writers::Migration),
        ]
    }
}
