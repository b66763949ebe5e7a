//! What must hold for any input: a one-line error that points into the file, or a model that survives saving.

use boundwise_core::{Control, Error};
use boundwise_formats::{parse_model, to_bif, to_uai};
use boundwise_model::Model;
use libfuzzer_sys::Corpus;

/// `is_mine` sees the text in lower case, and keeps a target from straying into another format.
pub fn check_model(bytes: &[u8], is_mine: impl Fn(&str) -> bool) -> Corpus {
    check_named(bytes, "file", is_mine)
}

/// Like [`check_model`], for a format that the file's name chooses.
pub fn check_named(bytes: &[u8], file: &str, is_mine: impl Fn(&str) -> bool) -> Corpus {
    let text = String::from_utf8_lossy(bytes);
    if !is_mine(&text.to_ascii_lowercase()) {
        return Corpus::Reject;
    }
    match parse_model(&text, file, &Control::unlimited()) {
        Ok(loaded) => check_saving(&loaded.value),
        Err(error) => check_error(&error, &text),
    }
    Corpus::Keep
}

pub fn check_error(error: &Error, text: &str) {
    match error {
        Error::Format { line: Some(line), .. } => assert!((1..=text.split('\n').count()).contains(line)),
        Error::Limit(_) => {}
        _ => panic!("an error without a place: {error:?}"),
    }
    assert!(!error.to_string().contains(char::is_control), "not one plain line: {error:?}");
}

fn check_saving(model: &Model) {
    let control = Control::unlimited();
    let reread = |text: &str| parse_model(text, "saved", &control).expect("what we write, we read").value;
    // Logarithms may lie beyond what a file can hold.
    let Ok(model) = boundwise_model::plain::with_plain_tables(model, &control) else { return };
    let model = &*model;
    let copy = reread(&to_uai(model, &control).expect("UAI holds any model"));
    assert_eq!((copy.cardinalities(), copy.factors()), (model.cardinalities(), model.factors()));
    if let Ok(text) = to_bif(model, &control) {
        let copy = reread(&text);
        if model.names().all_states().is_some() {
            assert_eq!(copy.names(), model.names());
        }
        for factor in model.factors() {
            let saved = &copy.factors()[factor.scope[factor.scope.len() - 1]];
            assert_eq!(saved.scope, factor.scope);
            let mut pairs = saved.plain().into_iter().flatten().zip(factor.plain().into_iter().flatten());
            assert!(pairs.all(|(new, old)| (new - old).abs() <= 2e-5 * old));
        }
    }
}
