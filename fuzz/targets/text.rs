//! The text layer: gzip, xz, encodings and line ends, and then the choice of a reader.

#![no_main]

use boundwise_core::{Control, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let plain = text::decompress(bytes.to_vec(), "file", &Control::unlimited());
    if let Ok(text) = plain.and_then(|plain| text::decode(plain, "file")) {
        assert!(!text.contains(['\r', '\0']) && !text.starts_with('\u{feff}'));
        let _ = boundwise_fuzz::check_model(text.as_bytes(), |_| true);
    }
});
