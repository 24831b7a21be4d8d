//! See `artemis_tests::readers::samples`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    artemis_tests::readers::samples(bytes);
});
