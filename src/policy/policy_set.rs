//! One complete, validated set of files, ready to decide.

use std::{collections::HashMap, sync::OnceLock};

use smol_str::SmolStr;

use super::{
    Catalog, Limit, Location, Problem, Problems, Routes, Sources,
    limits::with_deep_stack,
    parse::{NamedPolicy, parse_changed},
    profile::Profiler,
    rule::Rule,
    schema_check,
    slice::Slices,
    validate::{Findings, validate},
};
use crate::domain::{KeySettings, Mode, Scope};

/// Schema, plans, routes and policies that belong together. It never changes once built.
#[derive(Debug)]
pub struct PolicySet {
    version: SmolStr,
    catalog: Catalog,
    routes: Routes,
    policies: Vec<NamedPolicy>,
    warnings: Vec<Problem>,
    never_apply: Vec<Problem>,
    pub(super) slices: Slices,
    pub(super) profiler: Profiler,
    pub(super) unenforced: Vec<Limit>,
    /// The indices of the actions that each scope is granted, once that has been asked.
    pub(super) in_scope: Vec<(Scope, OnceLock<Vec<usize>>)>,
}

impl PolicySet {
    pub fn load(location: &Location) -> Result<Self, Problems> {
        Self::compile(&Sources::read(location)?)
    }

    /// Fails with every problem that it can find.
    pub fn compile(sources: &Sources) -> Result<Self, Problems> {
        with_deep_stack(|| Self::build(sources, &HashMap::new(), false))?
    }

    /// As [`Self::compile`], but without the work on files that are as in `own`, this set's sources.
    pub fn recompile(&self, own: &Sources, sources: &Sources) -> Result<Self, Problems> {
        let files: HashMap<_, _> = own.policies.iter().map(|file| (&file.name, file)).collect();
        let by_file = self.policies.chunk_by(|a, b| a.file.name == b.file.name);
        let by_file: HashMap<_, _> =
            by_file.filter_map(|all| Some((&all.first()?.file.name, all))).collect();
        let unchanged = sources.policies.iter().filter(|file| files.get(&file.name) == Some(file));
        let parsed =
            unchanged.filter_map(|file| Some((&*file.name, *by_file.get(&file.name)?))).collect();
        // A finding is made anew, so that it is told again.
        let are_valid = (&own.schema, &own.plans) == (&sources.schema, &sources.plans)
            && self.warnings.is_empty()
            && self.never_apply.is_empty();
        with_deep_stack(|| Self::build(sources, &parsed, are_valid))?
    }

    /// `parsed` has the policies of some files by their names, and `are_valid` spares those validation.
    fn build(
        sources: &Sources,
        parsed: &HashMap<&str, &[NamedPolicy]>,
        are_valid: bool,
    ) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let policies = parse_changed(&sources.policies, parsed, &mut problems);
        if policies.is_empty() && problems.0.is_empty() {
            problems.push(Problem::unreadable("policies", "the folder holds no live policy"));
        }
        let Some(mut catalog) = problems.note(Catalog::parse(&sources.schema)) else {
            return Err(problems);
        };
        schema_check::check_declarations(&catalog, &sources.schema)?;
        if problems.note(catalog.load_entities(sources)).is_some() {
            // Policies that fail against an unfit schema would only repeat its fault.
            schema_check::check_schema(&catalog, &sources.schema)?;
        }
        let routes = problems.note(Routes::parse(&sources.routes, &catalog)).unwrap_or_default();
        let in_doubt =
            policies.iter().filter(|it| !are_valid || !parsed.contains_key(&*it.file.name));
        let Findings { warnings, never_apply } = validate(in_doubt, &catalog, &mut problems);
        let rules = policies.iter().filter_map(|policy| problems.note(Rule::new(policy))).collect();
        problems.or(())?;
        let slices = Slices::new(rules, &catalog);
        let version = sources.version();
        let mut policy_set = Self {
            version,
            catalog,
            routes,
            policies,
            warnings,
            never_apply,
            slices,
            profiler: Profiler::default(),
            unenforced: Vec::new(),
            in_scope: Scope::ALL.iter().map(|&scope| (scope, OnceLock::new())).collect(),
        };
        let (unenforced, warning) = policy_set.find_unenforced();
        policy_set.unenforced = unenforced;
        policy_set
            .warnings
            .extend(warning.into_iter().chain(policy_set.catalog.idle_rate_limits()));
        schema_check::check_obligations(&policy_set).map_err(|message| {
            Problem::unreadable("policies", message)
                .with_help("every key and user needs one @obligation_delivery and one @obligation_verify_domain")
        })?;
        let sample =
            policy_set.sample_key("key_sample", KeySettings::unlimited(Scope::DEFAULT, Mode::Live));
        policy_set.profiler = Profiler::new(&policy_set, &sample);
        Ok(policy_set)
    }

    /// The digest of the files.
    pub fn version(&self) -> &SmolStr {
        &self.version
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    /// The live policies, in the order of their files.
    pub fn policies(&self) -> &[NamedPolicy] {
        &self.policies
    }

    /// What was found suspect but not wrong.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// The policies that validation shows to match no request. They do not stop a set from loading.
    pub fn never_apply(&self) -> &[Problem] {
        &self.never_apply
    }
}
