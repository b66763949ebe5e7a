//! The reader of hard and virtual evidence, under each file name that can sway it.

#![no_main]

use boundwise_formats::parse_evidence;
use boundwise_model::Finding;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    for file in ["file", "file.evid", "file.virt"] {
        match parse_evidence(&text, file) {
            Ok(loaded) => assert!(loaded.value.iter().all(|found| match &found.finding {
                Finding::Likelihood(values) => values.iter().all(|value| value.is_finite() && *value >= 0.0),
                Finding::State(_) => true,
            })),
            Err(error) => boundwise_fuzz::check_error(&error, &text),
        }
    }
});
