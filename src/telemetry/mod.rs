//! What the server tells of itself.

mod logs;

pub use logs::{LogFormat, start_logs};
