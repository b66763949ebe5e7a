//! Gives the extension a digest of the Rust sources, by which a caller and its workers know that they match.
//!
//! A version number would not do, since it stays the same over many commits. Nor would a digest of the
//! binary, which differs between systems that run the same code.

use std::path::{Path, PathBuf};
use std::{fs, io};

fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    for member in fs::read_dir("..")? {
        let sources = member?.path().join("src");
        if sources.is_dir() {
            println!("cargo::rerun-if-changed={}", sources.display());
            collect(&sources, &mut files)?;
        }
    }
    files.sort();
    // FNV-1a. Git may change line ends on Windows, so carriage returns are left out.
    let mut digest = 0xcbf2_9ce4_8422_2325u64;
    for file in files {
        for byte in fs::read(file)?.into_iter().filter(|&byte| byte != b'\r') {
            digest = (digest ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    }
    println!("cargo::rustc-env=BOUNDWISE_SOURCES={:08x}", (digest ^ (digest >> 32)) as u32);
    Ok(())
}
