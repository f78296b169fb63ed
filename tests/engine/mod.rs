//! The caches, reloading and shadow mode.

mod agreement;
mod folders;
mod freshness;
mod reload;
mod rules;
mod secrets;
mod shadow;
