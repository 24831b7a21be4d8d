//! See `artemis_tests::readers::proof`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    artemis_tests::readers::proof(bytes);
});
