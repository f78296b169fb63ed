//! Reads the files of one policy set.

use std::{
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use include_dir::{Dir, include_dir};
use sha2::{Digest, Sha256};
use smol_str::SmolStr;

use super::{
    Listing, Location, Part, Problem, Problems, decode_text, facts::SchemaVersion, json_policies,
};

static POLICIES: Dir = include_dir!("$CARGO_MANIFEST_DIR/policies");
static ENTITIES: Dir = include_dir!("$CARGO_MANIFEST_DIR/entities");

/// All that is read from the entities folder, beside the files in [`DATA_FOLDER`].
pub(super) const ENTITY_FILES: [&str; 3] = ["schema.cedarschema", "plans.json", "routes.tsv"];
pub(super) const DATA_FOLDER: &str = "data";

const MAX_FILE_BYTES: u64 = 8 << 20;
pub(super) const MAX_DATA_BYTES: u64 = 32 << 20;
const VERSION_BYTES: usize = 10;

/// One decoded file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SourceFile {
    /// The path to show in messages.
    pub path: Arc<str>,
    /// The path inside its folder, which is the same wherever the folder is.
    pub name: Arc<str>,
    pub text: Arc<str>,
}

impl SourceFile {
    pub fn new(name: &str, text: &str) -> Self {
        Self { path: name.into(), name: name.into(), text: text.into() }
    }

    pub fn read(folder: &Path, name: &str) -> Result<Self, Problem> {
        Self::read_up_to(folder, name, MAX_FILE_BYTES)
    }

    pub(super) fn read_up_to(folder: &Path, name: &str, max_bytes: u64) -> Result<Self, Problem> {
        let path = folder.join(name);
        let mut bytes = Vec::new();
        // Opening a named pipe would block for ever.
        fs::metadata(&path)
            .and_then(|metadata| match metadata.is_file() {
                true => fs::File::open(&path),
                false => Err(io::Error::other("it is not a regular file")),
            })
            .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
            .map_err(|error| {
                Problem::unreadable(path.display(), format!("cannot be read: {error}"))
            })?;
        if bytes.len() as u64 > max_bytes {
            let message = format!("is larger than the limit of {} MiB", max_bytes >> 20);
            return Err(Problem::unreadable(path.display(), message));
        }
        Self::decode(&path, name, &bytes)
    }

    fn decode(path: &Path, name: &str, bytes: &[u8]) -> Result<Self, Problem> {
        let text = decode_text(bytes).map_err(|why| Problem::unreadable(path.display(), why))?;
        Ok(Self { path: path.to_string_lossy().into(), ..Self::new(name, &text) })
    }

    /// Whether it holds nothing but space and `//` comments.
    pub fn is_blank(&self) -> bool {
        self.text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with("//"))
    }

    /// `path:line:column` of a byte offset.
    pub fn position(&self, offset: usize) -> String {
        let before = self.text.get(..offset).unwrap_or(&self.text);
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        format!("{}:{}:{column}", self.path, before.matches('\n').count() + 1)
    }
}

/// The text of everything that a decision depends on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sources {
    pub schema: SourceFile,
    pub plans: SourceFile,
    pub routes: SourceFile,
    /// The team's lists and tables, sorted by name.
    pub data: Vec<SourceFile>,
    /// The live policy files, sorted by name.
    pub policies: Vec<SourceFile>,
}

impl Sources {
    pub fn read(location: &Location) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        // A folder that is not there is one fault, not one for each of its files.
        if let Some(folder) = &location.entities
            && let Err(error) = fs::metadata(folder.join("."))
        {
            problems
                .push(Problem::unreadable(folder.display(), format!("cannot be read: {error}")));
            return Err(problems);
        }
        let [schema, plans, routes] = ENTITY_FILES.map(|name| {
            problems.note(match &location.entities {
                Some(folder) => SourceFile::read(folder, name),
                None => built_in("entities", &ENTITIES, name),
            })
        });
        let policies = Listing::read(location, Part::Live, &mut problems).files;
        let data = Listing::read_data(location, &mut problems).files;
        // Release 0.1 only warned of these, so its folders must still load.
        if location.entities.is_some() && SchemaVersion::at(location) >= SchemaVersion::V0_2 {
            problems.0.extend(json_policies(location));
        }
        match (schema, plans, routes) {
            (Some(schema), Some(plans), Some(routes)) => {
                problems.or(Self { schema, plans, routes, data, policies })
            }
            _ => Err(problems),
        }
    }

    /// The text of the schema, the plans and the data, on which the meaning of a policy rests.
    pub fn entity_texts(&self) -> Vec<&Arc<str>> {
        [&self.schema, &self.plans].into_iter().chain(&self.data).map(|file| &file.text).collect()
    }

    /// A digest of the files' names and text, equal wherever equal files are loaded.
    pub fn version(&self) -> SmolStr {
        let mut hasher = Sha256::new();
        let entities = [&self.schema, &self.plans, &self.routes].into_iter().chain(&self.data);
        for file in entities.chain(&self.policies) {
            for part in [&file.name, &file.text] {
                hasher.update((part.len() as u64).to_le_bytes());
                hasher.update(part.as_bytes());
            }
        }
        hex::encode(hasher.finalize().get(..VERSION_BYTES).unwrap_or_default()).into()
    }
}

/// Every built-in file, with its path from the folder that holds `policies/` and `entities/`.
pub fn built_in_files() -> Vec<(PathBuf, &'static [u8])> {
    let under = |root: &'static str, dir| {
        files_in(dir)
            .into_iter()
            .map(move |file| (Path::new(root).join(file.path()), file.contents()))
    };
    under("policies", &POLICIES).chain(under("entities", &ENTITIES)).collect()
}

fn files_in(dir: &'static Dir) -> Vec<&'static include_dir::File<'static>> {
    dir.files().chain(dir.dirs().flat_map(files_in)).collect()
}

fn built_in(root: &str, dir: &Dir, name: &str) -> Result<SourceFile, Problem> {
    let path = Path::new(root).join(name);
    let file =
        dir.get_file(name).ok_or_else(|| Problem::unreadable(path.display(), "is not built in"))?;
    SourceFile::decode(&path, name, file.contents())
}

pub(super) fn built_in_policy(name: &str) -> Result<SourceFile, Problem> {
    built_in("policies", &POLICIES, name)
}

pub(super) fn built_in_policy_names() -> impl Iterator<Item = String> {
    files_in(&POLICIES).into_iter().map(|file| file.path().to_string_lossy().into_owned())
}
