//! AuthZEN, provisioning, key import and the OpenAPI document.

mod admin;
mod authzen;
mod import;
mod openapi;
