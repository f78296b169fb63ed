//! The settings of the property tests.

use proptest::test_runner::{Config, RngSeed};

/// Every run tries the same cases, so a failure needs no file to be repeated.
pub fn config() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
