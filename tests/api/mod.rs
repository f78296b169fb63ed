//! `/authorize` and `/v1`, over a real socket.

mod addresses;
mod audit;
mod authorize;
mod emails;
mod foreign_credentials;
mod input;
mod keys;
mod lifecycle;
mod narrow_keys;
mod protocol;
mod retries;
mod routes;
mod sdk;
mod sequences;
mod sessions;
mod tls;
mod transfer;
mod usage;
