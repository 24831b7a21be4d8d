//! See `artemis_tests::readers::tflite`.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    artemis_tests::readers::tflite(bytes);
});
