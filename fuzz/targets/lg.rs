//! The UAI reader on logarithms, as in toulbar2's `.LG` files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| -> libfuzzer_sys::Corpus {
    boundwise_fuzz::check_named(bytes, "file.LG", |text| {
        ["markov", "bayes"].iter().any(|mark| text.contains(mark))
    })
});
