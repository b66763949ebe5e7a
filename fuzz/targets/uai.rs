//! The UAI reader, also on its sparse form.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| -> libfuzzer_sys::Corpus {
    boundwise_fuzz::check_model(bytes, |text| ["markov", "bayes"].iter().any(|mark| text.contains(mark)))
});
