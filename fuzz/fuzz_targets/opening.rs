//! See `artemis_tests::readers::opening`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    artemis_tests::readers::opening(bytes);
});
