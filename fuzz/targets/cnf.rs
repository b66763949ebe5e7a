//! The DIMACS CNF reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| -> libfuzzer_sys::Corpus {
    boundwise_fuzz::check_model(bytes, |text| text.starts_with(['c', 'p']))
});
