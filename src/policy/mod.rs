//! Loads, validates and evaluates the Cedar files. Knows nothing of SQL or HTTP servers.
//!
//! [`Sources`] is the text of one set of files; [`PolicySet::compile`] turns it into something that
//! answers a [`Request`].

mod action;
mod attributes;
mod cache_key;
mod candidate;
mod catalog;
pub mod cedar;
mod context;
mod convert;
mod data;
mod decode;
mod entities;
mod entity_file;
mod enumerations;
mod evaluate;
pub mod facts;
mod folder;
mod hidden;
mod key_limits;
pub(crate) mod limits;
mod location;
mod nearby;
mod own_routes;
mod parse;
mod plans;
mod policy_set;
mod problem;
mod profile;
pub mod recorded;
mod request;
mod routes;
mod rule;
mod schema_check;
mod slice;
mod sources;
mod split;
mod unread;
mod validate;

pub use action::Action;
pub use attributes::AttributeChanges;
pub use candidate::candidate_location;
pub use catalog::Catalog;
pub use data::Data;
pub use decode::{decode_text, detect_encoding};
pub use facts::{Context, PrincipalFacts, Resource};
pub use folder::{Contents, Listing, Part, holds_entities, holds_policies, is_loaded};
pub use hidden::hidden_policies;
pub use key_limits::Limit;
pub use limits::with_deep_stack;
pub use location::Location;
pub use nearby::{ignored_nearby, loose_policies, policies_below};
pub use own_routes::{misstated_routes, own_routes};
pub use parse::{NamedPolicy, parse_policies};
pub use policy_set::PolicySet;
pub use problem::{Problem, Problems};
pub use profile::Profile;
pub use request::{OwnedPrincipal, OwnedRequest, Request};
pub use routes::{Route, RouteMatch, Routes};
pub use rule::Rule;
pub use sources::{SourceFile, Sources, built_in_files};
pub use unread::{empty_files, json_policies, policies_among_tests, unread_files};
pub use validate::{Findings, validate};
