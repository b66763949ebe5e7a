//! The one way from a file to text: gzip and xz, byte-order marks, encodings and line ends.
//!
//! Readers see UTF-8 with `\n` line ends, and never more than [`MOST_BYTES`] of input.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;

use crate::{Control, Error, Result};

/// The largest file that we read, before and after decompression.
pub const MOST_BYTES: usize = 1 << 30;
/// Packed data that has grown past `FREELY_INFLATED_BYTES` may be this many times its packed size. Real
/// models stay far below, and a bomb is known long before it has been inflated to [`MOST_BYTES`].
const MOST_INFLATION: usize = 200;
const FREELY_INFLATED_BYTES: usize = 128 << 20;

/// Compressed data that grows past this is measured before any more of it is kept.
const UNMEASURED_BYTES: usize = 32 << 20;
const CHUNK_BYTES: usize = 8 << 20;
/// xz may give as little as 20 MB in a second, and Ctrl-C is looked for after each chunk.
const INFLATED_CHUNK_BYTES: u64 = 1 << 20;
const GZIP: &[u8] = b"\x1f\x8b";
const XZ: &[u8] = b"\xfd7zXZ\0";
/// For the dictionary that an xz file asks for. `xz -9` needs a third of this.
const MOST_XZ_KIBIBYTES: u32 = 200 << 10;
const OTHER_ARCHIVES: [(&[u8], &str); 3] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet workbook"),
    (b"BZh91AY", "compressed with bzip2"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
];

/// A file's name as messages show it, with control characters spelled out.
pub fn file_name(path: &Path) -> String {
    let mut name = String::new();
    for character in path.to_string_lossy().chars() {
        if character.is_control() { name.extend(character.escape_debug()) } else { name.push(character) }
    }
    name
}

/// A user's word as messages show it: in quotes, escaped, and cut if it is long.
pub fn quote(word: &str) -> String {
    match word.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &word[..cut]),
        None => format!("{word:?}"),
    }
}

/// The line, counted from one, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..offset.min(text.len())]).count()
}

/// The text of a plain, gzip or xz file.
pub fn read_text(path: &Path, control: &Control) -> Result<String> {
    decode(read_bytes(path, control)?, &file_name(path))
}

/// The bytes of a plain, gzip or xz file. It is read once, so it may be a pipe.
pub fn read_bytes(path: &Path, control: &Control) -> Result<Vec<u8>> {
    let name = file_name(path);
    let failed = |error: io::Error| Error::Io(error.kind(), format!("{name}: {}", reason(&error)));
    let mut file = File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    let size =
        usize::try_from(size).ok().filter(|&size| size <= MOST_BYTES).ok_or_else(|| too_large(&name))?;
    let mut bytes = reserve(size, &name)?;
    while file.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut bytes).map_err(failed)? == CHUNK_BYTES {
        control.check()?;
        if bytes.len() > MOST_BYTES {
            break;
        }
    }
    if bytes.len() > MOST_BYTES {
        return Err(too_large(&name));
    }
    decompress(bytes, &name, control)
}

/// A stream of decompressed bytes.
trait Decoder<'a>: Read {
    const NAME: &'static str;
    fn of(packed: &'a [u8]) -> Self;
    /// How many of the packed bytes are still to be read.
    fn unread(&self) -> usize;
}

impl<'a> Decoder<'a> for MultiGzDecoder<&'a [u8]> {
    const NAME: &'static str = "gzip";

    fn of(packed: &'a [u8]) -> Self {
        Self::new(packed)
    }

    fn unread(&self) -> usize {
        self.get_ref().len()
    }
}

impl<'a> Decoder<'a> for XzReader<&'a [u8]> {
    const NAME: &'static str = "xz";

    fn of(packed: &'a [u8]) -> Self {
        Self::new_mem_limit(packed, true, MOST_XZ_KIBIBYTES)
    }

    fn unread(&self) -> usize {
        self.inner().len()
    }
}

/// Undoes gzip or xz, if the bytes begin with its mark.
pub fn decompress(bytes: Vec<u8>, name: &str, control: &Control) -> Result<Vec<u8>> {
    if bytes.starts_with(GZIP) {
        inflate::<MultiGzDecoder<_>>(&bytes, name, control)
    } else if bytes.starts_with(XZ) {
        inflate::<XzReader<_>>(&bytes, name, control)
    } else {
        Ok(bytes)
    }
}

fn inflate<'a, D: Decoder<'a>>(bytes: &'a [u8], name: &str, control: &Control) -> Result<Vec<u8>> {
    let damaged = |error: io::Error| match error.kind() {
        io::ErrorKind::OutOfMemory => out_of_memory(name),
        _ => refuse(name, None, format!("the {} data is cut off or damaged ({error})", D::NAME)),
    };
    let mut decoder = D::of(bytes);
    let mut plain = Vec::new();
    while plain.len() < UNMEASURED_BYTES {
        if decoder.by_ref().take(INFLATED_CHUNK_BYTES).read_to_end(&mut plain).map_err(damaged)? == 0 {
            return Ok(plain);
        }
        control.check()?;
    }
    let mut size = plain.len();
    // The size in a gzip trailer is modulo 2^32, is for one member only and may lie, so count.
    let window = &mut plain[..1 << 18];
    while let count @ 1.. = decoder.read(window).map_err(damaged)? {
        control.check()?;
        size += count;
        if size > MOST_BYTES {
            return Err(too_large(name));
        }
        if size > FREELY_INFLATED_BYTES {
            check_growth(size as f64 / (bytes.len() - decoder.unread()) as f64, bytes.len(), D::NAME, name)?;
        }
    }
    drop((plain, decoder));
    let mut plain = reserve(size, name)?;
    let mut decoder = D::of(bytes);
    while decoder.by_ref().take(INFLATED_CHUNK_BYTES).read_to_end(&mut plain).map_err(damaged)? > 0 {
        control.check()?;
    }
    Ok(plain)
}

/// Inflating all the way to the limit would take seconds, so the rate so far decides.
fn check_growth(growth: f64, packed: usize, kind: &str, name: &str) -> Result<()> {
    let cause = if growth > MOST_INFLATION as f64 {
        format!("grows by more than the limit of {MOST_INFLATION} times")
    } else if growth * packed as f64 > MOST_BYTES as f64 {
        format!("grows at a rate that would make it more than the limit of {MOST_BYTES} bytes")
    } else {
        return Ok(());
    };
    Err(Error::Limit(format!("{name}: the {kind} data {cause}; if you trust the file, decompress it first")))
}

/// Text from UTF-8, UTF-16, the encoding that an XML declaration names, or else Windows-1252.
pub fn decode(mut bytes: Vec<u8>, name: &str) -> Result<String> {
    if let Some((_, kind)) = OTHER_ARCHIVES.iter().find(|(mark, _)| bytes.starts_with(mark)) {
        return Err(refuse(
            name,
            None,
            format!("the file is {kind}; unpack it, since only plain text, gzip and xz are read"),
        ));
    }
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err(refuse(name, None, "the file is in UTF-32; save it as UTF-8".into()));
    }
    let convert = |encoding: &'static Encoding, bytes: &[u8]| {
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        let invalid =
            || refuse(name, None, format!("the file is not valid {}; is it cut off?", encoding.name()));
        text.map(String::from).ok_or_else(invalid)
    };
    let mut text = match utf16(&bytes) {
        Some(encoding) => convert(encoding, &bytes)?,
        None => {
            if bytes.starts_with("\u{feff}".as_bytes()) {
                bytes.drain(..3);
            }
            String::from_utf8(bytes).or_else(|error| match declared_encoding(error.as_bytes()) {
                Some(encoding) => convert(encoding, error.as_bytes()),
                None => Ok(decode_undeclared(error.as_bytes())),
            })?
        }
    };
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    // DOS ended files with Ctrl-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    let text = unify_line_ends(text);
    match memchr::memchr(0, text.as_bytes()) {
        Some(at) => {
            Err(refuse(name, Some(line_at(&text, at)), "the file is not text: it has a zero byte".into()))
        }
        None => Ok(text),
    }
}

/// Windows-1252, unless the text is UTF-8 but for a few bytes, as after an edit in an older program.
fn decode_undeclared(bytes: &[u8]) -> String {
    let western = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let (mut valid, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
        stray += chunk.invalid().len();
    }
    if valid < stray {
        return western(bytes).into_owned();
    }
    bytes.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), western(chunk.invalid())]).collect()
}

/// UTF-16 is told by its mark, or by the zero high bytes of its ASCII characters.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(256)];
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let mostly = |high: usize, low: usize| 4 * high > head.len() && 8 * low < high;
    match bytes {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if mostly(zeros(1), zeros(0)) => Some(UTF_16LE),
        _ if mostly(zeros(0), zeros(1)) => Some(UTF_16BE),
        _ => None,
    }
}

/// The code page named by `<?xml ... encoding="..."?>`. A claim of UTF-8 or UTF-16 is known to be false here.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = bytes[..bytes.len().min(128)].trim_ascii_start().strip_prefix(b"<?xml")?;
    let after = &head[memchr::memmem::find(head, b"encoding")?..];
    let label = after.split(|&byte| byte == b'"' || byte == b'\'').nth(1)?;
    Encoding::for_label(label).filter(|encoding| encoding.output_encoding() != encoding_rs::UTF_8)
}

fn unify_line_ends(text: String) -> String {
    if memchr::memchr(b'\r', text.as_bytes()).is_none() {
        return text;
    }
    let mut bytes = text.into_bytes();
    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let second_half = after_return && *byte == b'\n';
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        !second_half
    });
    String::from_utf8(bytes).expect("only ASCII bytes changed")
}

fn reserve(size: usize, name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size).map_err(|_| out_of_memory(name))?;
    Ok(bytes)
}

/// The system's words for an error, without its number.
fn reason(error: &io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().into()
}

fn refuse(name: &str, line: Option<usize>, message: String) -> Error {
    Error::Format { file: name.into(), line, message }
}

fn too_large(name: &str) -> Error {
    Error::Limit(format!("{name}: the file holds more than the limit of {MOST_BYTES} bytes, uncompressed"))
}

fn out_of_memory(name: &str) -> Error {
    Error::Limit(format!("{name}: there is not enough memory to read the file"))
}
