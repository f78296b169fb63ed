//! `/authorize` and `/v1`, over a real socket.

mod keys;
