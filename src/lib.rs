#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod domain;
#[doc(hidden)]
pub mod policy;
#[doc(hidden)]
pub mod workbench;
