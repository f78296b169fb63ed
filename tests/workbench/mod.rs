//! The `policy` commands, through the real binary.
