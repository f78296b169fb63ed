#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| sendry_authz::fuzz::database_url(data));
