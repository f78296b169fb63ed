//! The caches, reloading and shadow mode.

mod agreement;
mod attributes;
mod facts;
mod folders;
mod freshness;
mod reload;
mod rules;
mod secrets;
mod shadow;
