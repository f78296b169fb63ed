//! The only user of `cedar-policy-core`, which makes no promise of stability. Cedar's stable API
//! cannot look into a condition or evaluate one policy at a time.

mod clock;
mod condition;
mod input;
mod parts;
mod ranges;
mod schema;
#[cfg(feature = "server")]
pub mod symbolic;
mod value;

pub use clock::{Clock, Timing};
pub use condition::{Condition, span_of_policy, span_of_template, text_of_policy};
pub use input::{Input, Misfit};
pub use parts::{Logic, Needs, Unknowns};
pub use ranges::{AddressTest, Ranges};
pub use schema::{ActionType, EntityType, Field, Fields, Type, declarations};
pub use value::{BadValue, Entity, Uid, Value};
