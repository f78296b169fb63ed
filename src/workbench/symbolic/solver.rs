//! Runs cvc5. An answer that is not a clear yes or no is an error.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc, time::Duration};

use cedar_policy::{Policy, RequestEnv, Schema};
use cedar_policy_symcc::{
    CedarSymCompiler, CompiledPolicy, err::Error, solver::LocalSolver, term::Term,
    term_factory::and,
};
use tokio::{process::Command, runtime::Runtime};

use super::{
    Unknown, Witness, for_action,
    lists::shorten_lists,
    request::SymbolicRequest,
    terms::{all, entity_name, record},
};
use crate::policy::Action;

const INSTALL_HINT: &str = "Install it with `apt install cvc5`, or from \
https://github.com/cvc5/cvc5/releases, and if it is not on the PATH, name it with --solver.";

#[derive(Debug, Clone, clap::Args)]
pub struct SolverSettings {
    /// The cvc5 program [default: $CVC5, else cvc5 on the PATH]
    #[arg(long, value_name = "PATH")]
    pub solver: Option<PathBuf>,
    /// Seconds that one question to the solver may take; a time-out is a failure
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub solver_timeout: u64,
}

type Process = CedarSymCompiler<LocalSolver>;

/// One cvc5 process, started when it is first needed, and the answers that it has given.
pub struct Solver {
    settings: SolverSettings,
    /// Declared before the runtime, so that it is ended while that still runs.
    process: Option<Process>,
    runtime: Option<Runtime>,
    answers: BTreeMap<(String, Term), Result<bool, Unknown>>,
    examples: BTreeMap<(Term, Term, String), Witness>,
}

impl Solver {
    pub fn new(settings: SolverSettings) -> Self {
        Self {
            settings,
            process: None,
            runtime: None,
            answers: BTreeMap::new(),
            examples: BTreeMap::new(),
        }
    }

    /// Fails if the program cannot be started.
    pub(in crate::workbench) fn start(&mut self) -> Result<(), Unknown> {
        self.ask(async |_| Ok(()))
    }

    /// Whether any request that the engine can build meets `goal`.
    pub(in crate::workbench) fn is_possible(
        &mut self,
        request: &SymbolicRequest,
        goal: &Term,
    ) -> Result<bool, Unknown> {
        self.is_satisfiable(request, and(request.certain.about(goal), goal.clone()))
    }

    /// A possible goal that implies `goal` for a request for `action`, if any is possible.
    ///
    /// Most answers are the same for all actions, and are then found only once.
    pub(in crate::workbench) fn narrow(
        &mut self,
        request: &SymbolicRequest,
        goal: &Term,
        action: &Action,
    ) -> Result<Option<Term>, Unknown> {
        if !self.is_possible(request, goal)? {
            return Ok(None);
        }
        let plain = and(goal.clone(), request.lists_no_actions());
        if self.is_possible(request, &plain)? {
            return Ok(Some(plain));
        }
        let exact = for_action(goal, action);
        Ok(self.is_possible(request, &exact)?.then_some(exact))
    }

    pub(super) fn is_satisfiable(
        &mut self,
        request: &SymbolicRequest,
        formula: Term,
    ) -> Result<bool, Unknown> {
        if formula.is_literal() {
            return Ok(formula == true.into());
        }
        let key = (request.enumerations(), formula);
        if let Some(known) = self.answers.get(&key) {
            return known.clone();
        }
        let asserts = Arc::new(vec![shorten_lists(&key.1)]);
        let is_unsat =
            self.ask(async |process| process.check_unsat_raw(asserts, &request.environment).await);
        let answer = is_unsat.map(|is_unsat| !is_unsat);
        self.answers.insert(key, answer.clone());
        answer
    }

    /// A request that meets a possible `goal`: a plausible one that is `preferred`, if there is one.
    pub(in crate::workbench) fn example(
        &mut self,
        request: &SymbolicRequest,
        goal: &Term,
        preferred: &Term,
    ) -> Result<Witness, Unknown> {
        let key =
            (and(request.certain.all(), goal.clone()), request.probe(), request.enumerations());
        if let Some(known) = self.examples.get(&key) {
            return Ok(known.clone());
        }
        let mut wishes = request.buildable();
        wishes.extend([preferred.clone(), request.plausible(), request.timely()]);
        let mut formula = and(key.0.clone(), all(wishes.clone()));
        // A wish that the solver cannot decide is only a wish.
        if !self.is_satisfiable(request, formula.clone()).unwrap_or(false) {
            formula = key.0.clone();
            for wish in wishes {
                let narrowed = and(formula.clone(), wish);
                if self.is_satisfiable(request, narrowed.clone()).unwrap_or(false) {
                    formula = narrowed;
                }
            }
        }
        let carrier = carrier(request, shorten_lists(&formula), key.1.clone())?;
        let found = self.ask(async |process| {
            process.check_never_matches_with_counterexample_opt(&carrier).await
        })?;
        let found = found.ok_or_else(|| Unknown::because("the solver contradicted itself"))?;
        let witness = Witness::read(&found.request, request.is_by_key())?;
        self.examples.insert(key, witness.clone());
        Ok(witness)
    }

    fn ask<T>(
        &mut self,
        question: impl AsyncFnOnce(&mut Process) -> Result<T, Error>,
    ) -> Result<T, Unknown> {
        let runtime = match &mut self.runtime {
            Some(runtime) => runtime,
            empty => {
                let built = tokio::runtime::Builder::new_current_thread().enable_all().build();
                empty.insert(built.map_err(Unknown::because)?)
            }
        };
        let seconds = self.settings.solver_timeout;
        runtime.block_on(async {
            let mut process = self.process.take().map_or_else(|| spawn(&self.settings), Ok)?;
            // After any failure the process is dropped, and with that killed.
            let answer = tokio::time::timeout(Duration::from_secs(seconds), question(&mut process))
                .await
                .map_err(|_| {
                    Unknown::Because(format!("the solver gave no answer within {seconds} s"))
                })?
                .map_err(|error| Unknown::Because(format!("the solver failed: {error}")))?;
            self.process = Some(process);
            Ok(answer)
        })
    }
}

fn spawn(settings: &SolverSettings) -> Result<Process, Unknown> {
    let program = settings.solver.clone().or_else(|| std::env::var_os("CVC5").map(PathBuf::from));
    let program = program.unwrap_or_else(|| "cvc5".into());
    // Debian's cvc5 1.0 needs the last flag for `like` with a `*` at both ends.
    let solver = LocalSolver::from_command(
        Command::new(&program).args(["--lang", "smt", "--strings-exp"]).kill_on_drop(true),
    );
    let solver = solver.map_err(|error| {
        let cause =
            std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
        Unknown::NoSolver(format!(
            "the solver cvc5 cannot be started ({}: {cause}). {INSTALL_HINT}",
            program.display()
        ))
    })?;
    CedarSymCompiler::new(solver).map_err(Unknown::because)
}

/// symcc returns a model only for a compiled policy, so this makes one that is `formula`. The
/// context of its counterexample then holds the value of `probe`.
fn carrier(
    request: &SymbolicRequest,
    formula: Term,
    probe: Term,
) -> Result<CompiledPolicy, Unknown> {
    const SCHEMA: &str =
        "entity E; action a appliesTo { principal: E, resource: E, context: { goal: Bool } };";
    const POLICY: &str = "permit (principal, action, resource) when { context.goal };";
    let schema: Schema = SCHEMA.parse().map_err(Unknown::because)?;
    let policy: Policy = POLICY.parse().map_err(Unknown::because)?;
    let action = r#"Action::"a""#.parse().map_err(Unknown::because)?;
    let shape = RequestEnv::new(entity_name("E"), action, entity_name("E"));
    let mut environment = request.environment.clone();
    environment.request.context = record([("goal", formula), ("probe", probe)]);
    CompiledPolicy::compile_with_custom_symenv(&policy, &shape, &schema, environment)
        .map_err(Unknown::because)
}
