//! Copies a SQLite deployment into PostgreSQL.
//!
//! Tables and columns are read from the two schemas, not listed here, so none can be forgotten.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use futures_util::TryStreamExt;
use sea_orm::{
    ConnectionTrait, DbBackend, DbErr, Statement,
    sqlx::{
        self, AssertSqlSafe, ConnectOptions, Executor,
        sqlite::{SqliteConnectOptions, SqliteConnection},
    },
};
use tempfile::{NamedTempFile, TempDir};

use super::{
    DatabaseOptions, EVERYTHING, Store, StoreError, Transaction, connect::Address, migrate,
    sql::quote,
};

/// The tables that have rows in a database that was only just migrated.
const SEEDED: [&str; 3] = ["changes", "feed", "seaql_migrations"];
const BATCH_BYTES: usize = 1 << 20;

const SOURCE_COLUMNS: &str = "SELECT t.name, c.name \
    FROM sqlite_schema t, pragma_table_info(t.name) c \
    WHERE t.type = 'table' AND t.name NOT GLOB 'sqlite_*'";
const SOURCE_REFERENCES: &str = "SELECT t.name, f.\"table\" \
    FROM sqlite_schema t, pragma_foreign_key_list(t.name) f WHERE t.type = 'table'";
const TARGET_COLUMNS: &str = "SELECT table_name::text, column_name::text \
    FROM information_schema.columns JOIN information_schema.tables \
    USING (table_schema, table_name) \
    WHERE table_schema = current_schema() AND table_type = 'BASE TABLE'";

/// Each table with its columns.
type Schema = BTreeMap<String, BTreeSet<String>>;

#[derive(Debug, thiserror::Error)]
pub enum CopyError {
    #[error("the source must be sqlite://PATH and the target postgres://…")]
    Direction,
    #[error("there is no SQLite database at {0}")]
    NoSource(String),
    #[error("cannot read the source: {0}")]
    Source(#[from] sqlx::Error),
    #[error("the source is not a database of sendry-authz")]
    Foreign,
    #[error("cannot make a temporary copy of the source, which must be migrated: {0}")]
    Scratch(#[from] std::io::Error),
    #[error("the table {0} is not the same in the source and the target, so nothing was copied")]
    Mismatch(String),
    #[error("the target is not empty: {0} has rows. Nothing was copied")]
    NotEmpty(String),
    #[error("cannot write the target: {0}")]
    Target(#[from] DbErr),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Copies one snapshot of `source_url`, which is only read, in one transaction. Returns the number
/// of rows in each table.
pub async fn copy_database(
    source_url: &str,
    target: &DatabaseOptions,
) -> Result<BTreeMap<String, u64>, CopyError> {
    let (Ok(Address::Sqlite(path)), Ok(Address::Postgres(_))) =
        (Address::of(source_url), Address::of(&target.url))
    else {
        return Err(CopyError::Direction);
    };
    let mut source = Snapshot::open(path).await?;
    let scratch;
    if !source.is_current {
        scratch = TempDir::new()?;
        source = source.migrated_in(scratch.path()).await?;
    }
    let store = Store::open(target).await?;
    let copied = fill(&mut source, &store).await;
    store.close().await;
    copied
}

async fn fill(source: &mut Snapshot, store: &Store) -> Result<BTreeMap<String, u64>, CopyError> {
    let mut target = store.begin_bulk().await?;
    require_same_schema(&source.schema, &target).await?;
    let order = source.tables_in_order().await?;
    let tables = order.iter().map(|table| quote(table)).collect::<Vec<_>>().join(", ");
    // A look without the lock first, so that a target that is in use by mistake is not held up.
    require_empty(&order, &target).await?;
    target.execute_unprepared(&format!("LOCK TABLE {tables} IN EXCLUSIVE MODE")).await?;
    require_empty(&order, &target).await?;

    let mut counts = BTreeMap::new();
    for table in order {
        let name = quote(&table);
        // The feed's trigger would number its entries again. Foreign keys are still checked.
        let clear = format!("DELETE FROM {name}; ALTER TABLE {name} DISABLE TRIGGER USER");
        target.execute_unprepared(&clear).await?;
        let rows = source.copy_table(&table, &target).await?;
        let finish = format!("ALTER TABLE {name} ENABLE TRIGGER USER; ANALYZE {name}");
        target.execute_unprepared(&finish).await?;
        counts.insert(table, rows);
    }
    // A replica that already runs on the target may hold these secrets as unknown.
    target.publish(EVERYTHING).await?;
    target.commit().await?;
    Ok(counts)
}

async fn require_same_schema(source: &Schema, target: &Transaction) -> Result<(), CopyError> {
    let query = Statement::from_string(DbBackend::Postgres, TARGET_COLUMNS);
    let rows = target.query_all_raw(query).await?;
    let pairs = rows.iter().map(|row| row.try_get_many_by_index());
    let target = group(pairs.collect::<Result<_, _>>()?);
    match source.keys().chain(target.keys()).find(|&name| source.get(name) != target.get(name)) {
        Some(table) => Err(CopyError::Mismatch(table.clone())),
        None => Ok(()),
    }
}

async fn require_empty(tables: &[String], target: &Transaction) -> Result<(), CopyError> {
    for table in tables.iter().filter(|table| !SEEDED.contains(&table.as_str())) {
        let any_row = format!("SELECT 1 FROM {} LIMIT 1", quote(table));
        let any_row = Statement::from_string(DbBackend::Postgres, any_row);
        if target.query_one_raw(any_row).await?.is_some() {
            return Err(CopyError::NotEmpty(table.clone()));
        }
    }
    Ok(())
}

/// The source as it was at one instant.
struct Snapshot {
    connection: SqliteConnection,
    schema: Schema,
    /// Whether it has had every migration.
    is_current: bool,
}

impl Snapshot {
    async fn open(path: &str) -> Result<Self, CopyError> {
        if !Path::new(path).is_file() {
            return Err(CopyError::NoSource(path.to_owned()));
        }
        let options = SqliteConnectOptions::new().filename(path).read_only(true);
        let mut connection = options.disable_statement_logging().connect().await?;
        connection.execute("BEGIN").await?;
        let schema = group(sqlx::query_as(SOURCE_COLUMNS).fetch_all(&mut connection).await?);
        if !SEEDED.iter().all(|&table| schema.contains_key(table)) {
            return Err(CopyError::Foreign);
        }
        let applied = sqlx::query_scalar("SELECT version FROM seaql_migrations");
        let is_current = migrate::is_complete(applied.fetch_all(&mut connection).await?)?;
        Ok(Self { connection, schema, is_current })
    }

    /// Migrates a copy, so that the release which wrote the source can still open it.
    async fn migrated_in(mut self, folder: &Path) -> Result<Self, CopyError> {
        // Made here, not by SQLite, so that only this user can read it.
        let path = NamedTempFile::new_in(folder)?.keep().map_err(|failure| failure.error)?.1;
        let path = path.to_string_lossy();
        self.connection.execute("COMMIT").await?;
        sqlx::query("VACUUM INTO $1").bind(&*path).execute(&mut self.connection).await?;
        Store::open(&DatabaseOptions::new(format!("sqlite://{path}"))).await?.close().await;
        Self::open(&path).await
    }

    /// Each table after those that it refers to.
    async fn tables_in_order(&mut self) -> Result<Vec<String>, CopyError> {
        let references = sqlx::query_as(SOURCE_REFERENCES).fetch_all(&mut self.connection).await?;
        let parents = group(references);
        let (mut waiting, mut order) = (self.schema.keys().collect::<Vec<_>>(), Vec::new());
        while !waiting.is_empty() {
            let is_ready = |table: &&String| {
                parents.get(*table).into_iter().flatten().all(|parent| order.contains(parent))
            };
            // In a cycle any will do: PostgreSQL refuses a row that comes too early.
            let next = waiting.iter().position(is_ready).unwrap_or(0);
            order.push(waiting.remove(next).clone());
        }
        Ok(order)
    }

    /// Rows travel as JSON, from which PostgreSQL reads each value by the type of its column.
    async fn copy_table(&mut self, table: &str, target: &Transaction) -> Result<u64, CopyError> {
        let field = |column: &String| {
            let (label, value) = (column.replace('\'', "''"), quote(column));
            format!("'{label}', iif(typeof({value}) = 'blob', '\\x' || hex({value}), {value})")
        };
        let fields: Vec<String> = self.schema.get(table).into_iter().flatten().map(field).collect();
        let name = quote(table);
        let select = format!("SELECT json_object({}) FROM {name}", fields.join(", "));
        let insert = format!(
            "INSERT INTO {name} SELECT * FROM json_populate_recordset(NULL::{name}, $1::text::json)"
        );
        let mut rows = sqlx::query_scalar(AssertSqlSafe(select)).fetch(&mut self.connection);
        let (mut copied, mut is_done) = (0, false);
        while !is_done {
            let (mut batch, mut bytes) = (Vec::<String>::new(), 0);
            while bytes < BATCH_BYTES && !is_done {
                let row: Option<String> = rows.try_next().await?;
                (is_done, bytes) = (row.is_none(), bytes + row.as_ref().map_or(0, String::len));
                batch.extend(row);
            }
            let json = [format!("[{}]", batch.join(",")).into()];
            let statement = Statement::from_sql_and_values(DbBackend::Postgres, &insert, json);
            copied += target.execute_raw(statement).await?.rows_affected();
        }
        Ok(copied)
    }
}

fn group(pairs: Vec<(String, String)>) -> Schema {
    let mut groups = Schema::new();
    for (table, name) in pairs {
        groups.entry(table).or_default().insert(name);
    }
    groups
}
