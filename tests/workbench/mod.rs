//! The `policy` commands, through the real binary, and the evaluator that they share with the server.

mod check;
mod diff;
mod differential;
mod examples;
mod explain;
mod files;
mod folder;
mod generated;
mod left_out;
mod limits;
mod mutants;
mod mutation;
mod own_routes;
mod profiles;
mod prove;
mod released;
mod reports;
mod safeguards;
mod slicing;
mod soundness;
mod suites;
