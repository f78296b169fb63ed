//! The commands that run the server and manage data.

mod demo;
mod install;
mod manage;
mod serve;
