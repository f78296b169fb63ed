//! One complete, validated set of files, ready to decide.

use std::sync::OnceLock;

use smol_str::SmolStr;

use super::{
    Catalog, Limit, Location, Problem, Problems, Routes, Sources,
    limits::with_deep_stack,
    parse::{NamedPolicy, parse_policies},
    rule::Rule,
    schema_check,
    slice::Slices,
    validate::{Findings, validate},
};
use crate::domain::Scope;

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
        with_deep_stack(|| Self::build(sources))?
    }

    fn build(sources: &Sources) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let policies = parse_policies(&sources.policies, &mut problems);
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
        let Findings { warnings, never_apply } = validate(&policies, &catalog, &mut problems);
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
