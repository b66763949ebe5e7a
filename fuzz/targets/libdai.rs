//! The libDAI reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| -> libfuzzer_sys::Corpus {
    boundwise_fuzz::check_named(bytes, "file.fg", |text| {
        text.starts_with(|first| matches!(first, '0'..='9' | '#'))
    })
});
