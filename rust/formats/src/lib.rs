//! Model and evidence files. A file's format is told by its content, never by its name.
//!
//! A file is read as its writer meant it or refused with its line and the cause: no reader guesses,
//! recurses, or allocates on a file's word before checking it against the stated limits.

mod bif;
mod ergo;
mod evidence;
mod hugin;
mod network;
mod scanner;
mod source;
mod tokens;
mod uai;
mod write;
mod xdsl;
mod xml;
mod xmlbif;

use std::path::Path;

use boundwise_core::{Control, Result, text};

use boundwise_model::Model;
pub use evidence::Observation;
use scanner::Scanner;
use source::Source;
pub use write::{to_bif, to_uai};

const KNOWN_FORMATS: &str = "a model in UAI, Ergo, BIF, XMLBIF, Hugin NET or GeNIe XDSL format";

/// What a file holds, and what had to be mended or ignored to read it.
#[derive(Debug, Clone)]
pub struct Loaded<T> {
    pub value: T,
    pub warnings: Vec<String>,
}

/// Reads a model in any format that we know, plain or gzip.
pub fn read_model(path: impl AsRef<Path>) -> Result<Loaded<Model>> {
    read_model_until(path.as_ref(), &Control::unlimited())
}

/// [`read_model`], which `control` can cancel.
pub fn read_model_until(path: &Path, control: &Control) -> Result<Loaded<Model>> {
    parse_model(&text::read_text(path, control)?, &text::file_name(path), control)
}

/// Reads hard evidence in either UAI dialect, or virtual evidence.
pub fn read_evidence(path: impl AsRef<Path>) -> Result<Loaded<Vec<Observation>>> {
    let path = path.as_ref();
    parse_evidence(&text::read_text(path, &Control::unlimited())?, &text::file_name(path))
}

/// The model in `text`. Messages call it `file`.
pub fn parse_model(text: &str, file: &str, control: &Control) -> Result<Loaded<Model>> {
    let source = Source::new(text, file, control);
    let model = reader_for(&source)?(&source)?;
    Ok(source.finish(model))
}

/// The evidence in `text`. Messages call it `file`.
pub fn parse_evidence(text: &str, file: &str) -> Result<Loaded<Vec<Observation>>> {
    let control = Control::unlimited();
    let source = Source::new(text, file, &control);
    let observations = evidence::read(&source)?;
    Ok(source.finish(observations))
}

fn reader_for(source: &Source) -> Result<fn(&Source) -> Result<Model>> {
    let mut scanner = Scanner::new(source);
    if scanner.peek() == Some(b'<') {
        return Ok(read_xml);
    }
    if ["network", "variable", "probability"].iter().any(|word| scanner.keyword(word)) {
        return Ok(bif::read);
    }
    if ["net", "class", "node", "discrete", "continuous"].iter().any(|word| scanner.keyword(word)) {
        return Ok(hugin::read);
    }
    let Some(first) = scanner.word() else {
        return Err(source.error(0, "the file is empty; expected a model"));
    };
    match first.to_ascii_lowercase().as_str() {
        "markov" | "bayes" => Ok(uai::read),
        _ if first.bytes().all(|byte| byte.is_ascii_digit()) => Ok(ergo::read),
        _ => Err(scanner.unexpected(Some(first), KNOWN_FORMATS)),
    }
}

fn read_xml(source: &Source) -> Result<Model> {
    let mut document = xml::Document::new(source);
    let root = document.child()?;
    let (tag, offset) = root.map_or((String::new(), source.text.len()), |root| (root.tag(), root.offset));
    match tag.as_str() {
        "bif" => xmlbif::read(document),
        "smile" => xdsl::read(document),
        "" => Err(source.error(offset, "the file ends early; expected <BIF> or <smile>")),
        _ => Err(source
            .error(offset, format!("expected {KNOWN_FORMATS}, found XML of kind {}", text::quote(&tag)))),
    }
}
