//! The team's own lists and tables: the entities of `entities/data/`.

use std::collections::BTreeMap;

use cedar_policy::EntityUid;
use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::{
    Catalog, Problem, Problems, SourceFile,
    cedar::{Entity, Uid},
    entity_file::read_entities,
};

#[derive(Debug, Default)]
pub struct Data {
    rows: HashMap<Uid, Entity>,
    /// The ids of each type, sorted.
    tables: BTreeMap<SmolStr, Vec<Uid>>,
}

impl Data {
    pub(super) fn new(rows: impl IntoIterator<Item = Entity>) -> Self {
        let rows: HashMap<Uid, Entity> = rows.into_iter().map(|row| (row.uid(), row)).collect();
        let mut tables = BTreeMap::<SmolStr, Vec<Uid>>::new();
        for uid in rows.keys() {
            tables.entry(uid.type_name()).or_default().push(uid.clone());
        }
        tables.values_mut().for_each(|ids| ids.sort_unstable());
        Self { rows, tables }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn get(&self, uid: &Uid) -> Option<&Entity> {
        self.rows.get(uid)
    }

    /// The ids of one type.
    pub fn table(&self, entity_type: &str) -> &[Uid] {
        self.tables.get(entity_type).map_or(&[], Vec::as_slice)
    }

    /// By type, then by id.
    pub fn rows(&self) -> impl Iterator<Item = &Entity> {
        self.tables.values().flatten().filter_map(|uid| self.get(uid))
    }

    /// The rows among `pending`, and those that they lead to. A check is given no others, so its cost
    /// does not grow with the tables.
    pub(super) fn reachable(&self, mut pending: Vec<Uid>) -> Vec<Entity> {
        let (mut seen, mut found) = (HashSet::default(), Vec::new());
        while let Some(uid) = pending.pop() {
            if let Some(row) = self.get(&uid).filter(|_| seen.insert(uid)) {
                pending.extend(row.links());
                found.push(row.clone());
            }
        }
        found
    }
}

/// The entities of all `files`.
pub fn read_rows(
    files: &[SourceFile],
    catalog: &Catalog,
    problems: &mut Problems,
) -> Vec<cedar_policy::Entity> {
    let mut homes: HashMap<EntityUid, &SourceFile> = HashMap::default();
    let mut rows = Vec::new();
    for file in files {
        if file.text.trim().is_empty() {
            let help = "restore it, or if its entities are meant to go, delete the file";
            problems.push(Problem::new(file, "is empty").with_help(help));
            continue;
        }
        let check = |entity: &cedar_policy::Entity| {
            let uid = entity.uid();
            let (fault, help) = match (homes.get(&uid), uid.type_name().to_string().as_str()) {
                (Some(first), _) => ("is defined twice", format!("it is also in {}", first.path)),
                (_, "Org" | "Key" | "User") => (
                    "is the engine's, which reads it from the database",
                    "set its attributes through /admin/v1, or put its id in a list".to_owned(),
                ),
                (_, "Plan") => ("is a plan", "define it in plans.json".to_owned()),
                (_, name) if catalog.is_service_type(name) => (
                    "has a type that services describe in each check",
                    "give the table a type of its own".to_owned(),
                ),
                _ if Entity::from(entity).has_tags() => {
                    ("has tags, which are not supported", "use attributes instead".to_owned())
                }
                _ => return Ok(()),
            };
            Err(Problem::new(file, format!("{uid} {fault}")).with_help(help))
        };
        let listed = problems.note(read_entities(file, catalog.schema(), check));
        for entity in listed.unwrap_or_default() {
            homes.insert(entity.uid(), file);
            rows.push(entity);
        }
    }
    rows
}
