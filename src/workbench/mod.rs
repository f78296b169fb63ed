//! The security team's tools: check, test, explain, prove and compare policy sets.
