//! Formats that we know and do not read. Each is refused by its name, with what to export in its place.

use boundwise_core::Error;

use crate::source::extension_of;

/// A file is searched for its marks this far.
const HEAD_BYTES: usize = 2048;

struct Foreign {
    name: &'static str,
    extensions: &'static [&'static str],
    /// Any of these near the start of a file shows the format. They are in lower case.
    marks: &'static [&'static str],
    advice: &'static str,
}

const fn format(
    name: &'static str,
    extensions: &'static [&'static str],
    marks: &'static [&'static str],
    advice: &'static str,
) -> Foreign {
    Foreign { name, extensions, marks, advice }
}

const FROM_AGRUM: &str = "load it with pyAgrum and use Model.from_pyagrum, or save it as .bifxml";
const AS_UAI: &str = "write its tables as UAI, or as .LG if they are logarithms";

const FORMATS: &[Foreign] = &[
    format("Netica's binary format", &["neta"], &[], "in Netica, save it as .dne"),
    format(
        "a Netica case file",
        &["cas"],
        &["~->[case-1]->~"],
        "it holds cases; the network is in a .dne file",
    ),
    format("Hugin's binary format", &["hkb"], &[], "in Hugin, save it as .net"),
    format("aGrUM's own format", &["jgum", "bgum"], &["gumjsonversion"], FROM_AGRUM),
    format("aGrUM's O3PRM", &["o3prm"], &[], FROM_AGRUM),
    format("OpenMarkov's ProbModelXML", &["pgmx"], &["<probmodelxml"], "export it as XMLBIF"),
    format("Elvira's format", &["elv"], &["elvira format"], "export it as XMLBIF or Hugin .net"),
    format(
        "Microsoft's XBN",
        &["xbn"],
        &["<analysisnotebook"],
        "save it as .dsc, or load it with pgmpy and use Model.from_pgmpy",
    ),
    format("BayesiaLab's format", &["xbl"], &[], "export it as BIF or Hugin .net"),
    format("Bayes Server's format", &["bayes"], &[], "write its tables as BIF"),
    format("AgenaRisk's format", &["cmp", "cmpx"], &[], "write its tables as BIF"),
    format("PMML", &["pmml"], &["<pmml"], "write its tables as BIF"),
    format("POMDPX, a decision process", &["pomdpx"], &["<pomdpx"], "only networks of chance nodes are read"),
    format("an Open-PSA fault tree", &[], &["<opsa-mef"], "build it in Python with boundwise.gates"),
    format("a ProbLog program", &["pl", "problog"], &[], "in Python, use Model.from_problog"),
    format("toulbar2's WCSP", &["wcsp"], &[], "write minus its costs as the tables of an .LG file"),
    format("toulbar2's CFN", &["cfn"], &["\"mustbe\""], "write minus its costs as the tables of an .LG file"),
    format("HDF5, as OpenGM writes", &["h5", "hdf5"], &["hdf\r\n"], AS_UAI),
    format("a MATLAB file", &["mat"], &["matlab 5.0 mat-file", "matlab 7.3 mat-file"], AS_UAI),
    format(
        "R's own format",
        &["rds", "rda", "rdata"],
        &["rdx2\n", "rdx3\n"],
        "in R, save it with bnlearn's write.bif",
    ),
    format(
        "a Python pickle",
        &["pkl", "pickle"],
        &[],
        "if you trust it, unpickle it in Python, and use Model.from_pgmpy or Model.from_pyagrum",
    ),
    format("a Git LFS pointer", &[], &["version https://git-lfs"], "fetch the file itself with git lfs pull"),
    format(
        "a web page",
        &[],
        &["<!doctype html", "<html"],
        "download the file itself, and not the page that shows it",
    ),
    format("JSON", &["json"], &[], "no model format in JSON is read, so export it as BIF or UAI"),
];

/// The first bytes of a file, which is all that [`refusal`] needs.
pub fn head(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(HEAD_BYTES)]).to_ascii_lowercase()
}

/// The error for a file that could not be read, if its [`head`] or else its name shows a format that we know.
pub fn refusal(head: &str, file: &str) -> Option<Error> {
    let extension = extension_of(file);
    let marked = FORMATS.iter().find(|format| format.marks.iter().any(|mark| head.contains(mark)));
    let Foreign { name, advice, .. } =
        marked.or_else(|| FORMATS.iter().find(|format| format.extensions.contains(&extension.as_str())))?;
    let message = format!("the file is {name}, which is not read; {advice}");
    Some(Error::Format { file: file.into(), line: Some(1), message })
}
