//! The commands that run the server and manage data.

mod demo;
mod init_diff;
mod install;
mod manage;
mod serve;
mod settings;
