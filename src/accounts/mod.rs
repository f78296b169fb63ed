//! Organizations, users, members, services and sessions. Each change is one audited transaction.
//!
//! But for sessions, these are the operator's and the provisioning services' to make, so they take
//! the [`AuditActor`](crate::store::AuditActor) on trust. All are safe to repeat, and a repeat waits as long
//! as the first call did, in case that one never returned.

pub mod handover;
pub mod members;
pub mod orgs;
mod passwords;
pub mod services;
pub mod sessions;
mod throttle;
pub mod users;

/// The result of a call that creates something unless it is already there.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ensured<T> {
    pub value: T,
    pub is_new: bool,
}
