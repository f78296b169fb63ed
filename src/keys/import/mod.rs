//! Importing keys that were issued elsewhere, by their digests: all of a file or none of it.
//!
//! The file goes into one transaction a batch at a time, and the database finds the duplicates, so
//! memory grows with the number of organizations but not with the number of keys.

mod array;
mod csv;
pub(crate) mod entry;
mod lines;
mod outcome;
pub(crate) mod records;

use std::{collections::BTreeMap, io::Read};

use serde_json::json;

pub use outcome::{Faults, ImportError, Imported, OverLimit};

use super::action::IMPORT;
use crate::{
    domain::{Attributes, KeyId, OrgId, Timestamp, random_text},
    policy::{Catalog, PolicySet},
    store::{
        AuditActor, Clash, ImportedKey, NEW_SECRETS, NewEvent, Store, StoreError, Transaction,
    },
};
use entry::Record;
use records::Records;

/// How much text makes a batch. The larger it is, the fewer passes over the index of digests.
const BATCH_BYTES: usize = 16 << 20;
const ROWS_PER_BATCH: usize = 500;
/// With the eight digits of a line number, an id is as long as any other.
const RANDOM_ID_CHARS: usize = 11;

/// Asks no policy: the keys exist already, and a plan's limit must not stop them from working.
pub async fn import(
    store: &Store,
    policy_set: &PolicySet,
    input: impl Read,
) -> Result<Imported, ImportError> {
    let records = Records::open(input)?;
    let mut import = Import {
        transaction: store.begin_bulk().await?,
        ids: Ids(format!("key_{}", random_text(RANDOM_ID_CHARS))),
        counts: BTreeMap::new(),
        faults: Faults::by(records.unit()),
    };
    import.read(records, policy_set).await?;
    if !import.faults.is_empty() {
        return Err(ImportError::Faults(import.faults));
    }
    if import.counts.is_empty() {
        return Err(ImportError::Empty);
    }
    let imported = import.update_key_counts(policy_set.catalog()).await?;
    import.transaction.publish(NEW_SECRETS).await?;
    import.transaction.commit().await?;
    Ok(imported)
}

struct Import {
    transaction: Transaction,
    ids: Ids,
    /// The keys added to each organization that is known to exist.
    counts: BTreeMap<OrgId, i64>,
    faults: Faults,
}

impl Import {
    async fn read(
        &mut self,
        mut records: Records<impl Read>,
        policy_set: &PolicySet,
    ) -> Result<(), ImportError> {
        let (mut batch, mut batch_bytes) = (Vec::new(), 0);
        let now = Timestamp::now();
        while !self.faults.is_overfull()
            && let Some(Record { number, bytes, fields }) = records.next()?
        {
            let key = fields.and_then(|fields| entry::parse(fields, self.ids.of_line(number), now));
            match key.and_then(|key| entry::check(key, policy_set)) {
                Ok(key) => {
                    batch.push(key);
                    batch_bytes += bytes;
                }
                Err(problem) => self.faults.add(number, problem.0),
            }
            if batch_bytes >= BATCH_BYTES {
                self.insert(std::mem::take(&mut batch)).await?;
                batch_bytes = 0;
            }
        }
        Ok(self.insert(batch).await?)
    }

    /// Goes on after a fault, though nothing will be kept, to report the other kinds with it.
    async fn insert(&mut self, mut keys: Vec<ImportedKey>) -> Result<(), StoreError> {
        let mut unseen: Vec<&OrgId> = keys.iter().map(|key| &key.org_id).collect();
        unseen.retain(|id| !self.counts.contains_key(id));
        unseen.sort_unstable();
        unseen.dedup();
        for ids in unseen.chunks(ROWS_PER_BATCH) {
            let found = self.transaction.existing_orgs(ids).await?;
            self.counts.extend(found.into_iter().map(|id| (id, 0)));
        }
        keys.retain(|key| {
            let count = self.counts.get_mut(&key.org_id).map(|count| *count += 1);
            if count.is_none() {
                let line = self.ids.line_of(&key.id).unwrap_or_default();
                self.faults.add(line, format!("there is no organization {}", key.org_id));
            }
            count.is_some()
        });
        self.audit_attributes(&keys).await?;
        for Clash { id, holder, is_dead } in self.transaction.import_keys(keys).await? {
            let problem = match self.ids.line_of(&holder) {
                Some(first) => format!("has the same `sha256` as {} {first}", self.faults.unit),
                None if is_dead => format!("is a secret of {holder} that was revoked or replaced"),
                None => format!("is already stored, as {holder}"),
            };
            self.faults.add(self.ids.line_of(&id).unwrap_or_default(), problem);
        }
        Ok(())
    }

    async fn audit_attributes(&self, keys: &[ImportedKey]) -> Result<(), StoreError> {
        let noted: Vec<&ImportedKey> =
            keys.iter().filter(|key| !key.attributes.is_empty()).collect();
        for keys in noted.chunks(ROWS_PER_BATCH) {
            let events = keys.iter().filter_map(|key| {
                let details = json!({ "name": key.name, "key_prefix": key.key_prefix });
                NewEvent {
                    action: IMPORT,
                    org_id: Some(&key.org_id),
                    key_id: Some(&key.id),
                    details,
                }
                .about_attributes(&Attributes::default(), &key.attributes)
            });
            self.transaction.audit_many(&AuditActor::operator(), events).await?;
        }
        Ok(())
    }

    /// Comes last, so that the organizations are locked only briefly.
    async fn update_key_counts(&self, catalog: &Catalog) -> Result<Imported, StoreError> {
        let mut imported = Imported { organizations: self.counts.len(), ..Imported::default() };
        let counts: Vec<(&OrgId, i64)> = self.counts.iter().map(|(id, n)| (id, *n)).collect();
        for counts in counts.chunks(ROWS_PER_BATCH) {
            for org in self.transaction.count_imported_keys(counts).await? {
                let limit = catalog.key_limit(&org.plan).filter(|&limit| org.key_count > limit);
                imported.over_limit.extend(limit.map(|limit| OverLimit {
                    org_id: org.id,
                    plan: org.plan,
                    limit,
                    key_count: org.key_count,
                }));
            }
            let events = counts.iter().map(|&(id, count)| NewEvent {
                action: IMPORT,
                org_id: Some(id),
                key_id: None,
                details: json!({ "count": count, "id_prefix": self.ids.0 }),
            });
            self.transaction.audit_many(&AuditActor::operator(), events).await?;
            imported.imported += counts.iter().map(|(_, count)| count.unsigned_abs()).sum::<u64>();
        }
        Ok(imported)
    }
}

/// The ids of one import: a random start, then the line's or entry's number. So the indexes on ids are only
/// appended to, and the key that holds a duplicate's digest tells which line it came from.
struct Ids(String);

impl Ids {
    fn of_line(&self, number: u64) -> KeyId {
        KeyId::new(smol_str::format_smolstr!("{}{number:08}", self.0))
    }

    fn line_of(&self, id: &KeyId) -> Option<u64> {
        id.as_str().strip_prefix(&self.0)?.parse().ok()
    }
}
