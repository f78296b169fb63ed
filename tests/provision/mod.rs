//! AuthZEN, provisioning, key import and the OpenAPI document.

mod authzen;
