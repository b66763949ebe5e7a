//! Model and evidence files. A file's format is told by its content, and by its name only where that must be.
//!
//! A file is read as its writer meant it or refused with its line and the cause: no reader guesses,
//! recurses, or allocates on a file's word before checking it against the stated limits.

mod bif;
mod blocks;
mod cnf;
mod draft;
mod dsl;
mod ergo;
mod evidence;
mod foreign;
mod genie;
mod hugin;
mod libdai;
mod loaded;
mod netica;
mod network;
mod normalise;
mod scanner;
mod source;
mod sparse;
mod tokens;
mod uai;
mod write;
mod xdsl;
mod xml;
mod xmlbif;

use std::path::Path;

use boundwise_core::{Control, Error, Result, text};

use boundwise_model::Model;
pub use loaded::{Loaded, Observation};
use scanner::{Comments, Scanner};
use source::Source;
pub use write::{to_bif, to_uai};

const KNOWN_FORMATS: &str = "a model in UAI, Ergo, BIF, XMLBIF, DSC, Hugin NET, Netica DNET, GeNIe XDSL or DSL, libDAI, or DIMACS CNF format";

type Reader = fn(&Source) -> Result<Model>;

/// Reads a model in any format that we know: plain, gzip or xz.
pub fn read_model(path: impl AsRef<Path>) -> Result<Loaded<Model>> {
    read_model_until(path.as_ref(), &Control::unlimited())
}

/// [`read_model`], which `control` can cancel.
pub fn read_model_until(path: &Path, control: &Control) -> Result<Loaded<Model>> {
    let (bytes, file) = (text::read_bytes(path, control)?, text::file_name(path));
    let head = foreign::head(&bytes);
    let text = text::decode(bytes, &file).map_err(|error| foreign::refusal(&head, &file).unwrap_or(error))?;
    parse_model(&text, &file, control)
}

/// Reads hard evidence in either UAI dialect, virtual evidence, or the evidence saved in a model file.
pub fn read_evidence(path: impl AsRef<Path>) -> Result<Loaded<Vec<Observation>>> {
    let path = path.as_ref();
    parse_evidence(&text::read_text(path, &Control::unlimited())?, &text::file_name(path))
}

/// The model in `text`. Messages call it `file`.
pub fn parse_model(text: &str, file: &str, control: &Control) -> Result<Loaded<Model>> {
    let source = Source::new(text, file, control);
    let model = match reader_for(&source) {
        Some(read) => read(&source),
        None => Err(unknown(&source)),
    };
    // Several formats begin as one of ours does, so they are looked for only once that has failed.
    let model = model.map_err(|error| match error {
        Error::Format { .. } => foreign::refusal(&foreign::head(text.as_bytes()), file).unwrap_or(error),
        _ => error,
    })?;
    Ok(source.finish(model))
}

/// The evidence in `text`. Messages call it `file`.
pub fn parse_evidence(text: &str, file: &str) -> Result<Loaded<Vec<Observation>>> {
    let control = Control::unlimited();
    let source = Source::new(text, file, &control);
    let begins_with_number =
        first_word(&source).is_none_or(|word| word.starts_with(|first: char| first.is_ascii_digit()));
    if !begins_with_number && let Some(read) = reader_for(&source) {
        read(&source)?;
        let value = source.kept_findings()?;
        if value.is_empty() {
            return Err(source.error(0, "expected evidence, found a model with no evidence saved in it"));
        }
        return Ok(Loaded { value, warnings: vec![] });
    }
    let observations = evidence::read(&source)?;
    Ok(source.finish(observations))
}

fn first_word<'a>(source: &'a Source<'a>) -> Option<&'a str> {
    Scanner::new(source).with_comments(Comments::MarksAndC).word()
}

fn reader_for(source: &Source) -> Option<Reader> {
    if cnf::has_its_layout(source) {
        return Some(cnf::read);
    }
    let mut scanner = Scanner::new(source);
    let mut begins_with = |words: &[&str]| words.iter().any(|word| scanner.keyword(word));
    if begins_with(&["network", "variable", "probability"]) {
        return Some(bif::read);
    }
    if begins_with(&["belief"]) {
        return Some(bif::read_dsc);
    }
    if begins_with(&["bnet", "define"]) {
        return Some(netica::read);
    }
    if begins_with(&["class", "node", "discrete", "continuous"]) {
        return Some(hugin::read);
    }
    if begins_with(&["net"]) {
        // GeNIe names its network here, and Hugin does not.
        return Some(if matches!(scanner.peek(), None | Some(b'{')) { hugin::read } else { dsl::read });
    }
    match first_word(source)?.to_ascii_lowercase() {
        first if first.starts_with('<') => Some(read_xml),
        first if uai::HEADERS.contains(&first.as_str()) => Some(uai::read),
        first if first.bytes().all(|byte| byte.is_ascii_digit()) => Some(read_numbers),
        _ => bif::has_a_variable(source).then_some(bif::read),
    }
}

fn unknown(source: &Source) -> Error {
    let mut scanner = Scanner::new(source);
    match scanner.word() {
        None => source.error(0, "the file is empty; expected a model"),
        first => scanner.unexpected(first, KNOWN_FORMATS),
    }
}

/// Ergo and libDAI files are both only numbers. The likelier reader goes first, and its error is the one shown.
fn read_numbers(source: &Source) -> Result<Model> {
    let is_libdai = source.is_named("fg") || (!source.is_named("erg") && libdai::has_its_layout(source));
    let [likelier, other]: [Reader; 2] =
        if is_libdai { [libdai::read, ergo::read] } else { [ergo::read, libdai::read] };
    match source.attempt(likelier) {
        Err(error @ (Error::Format { .. } | Error::Limit(_))) if !source.is_named("fg") => source
            .attempt(other)
            .map_err(|second| if matches!(second, Error::Interrupted) { second } else { error }),
        outcome => outcome,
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
