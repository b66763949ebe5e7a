//! DIMACS CNF, with the weights of the model counting competitions (2020, and 2021 on) or of Cachet.
//!
//! Variable 1 of the file is variable 0 of the model, and state 1 is true. The clauses come first among the
//! factors, and then a table for each variable that has weights.

mod weight;

use std::collections::BTreeMap;

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::gates::Gate;
use boundwise_model::{Factor, Model, limits};

use super::source::Source;
use weight::Weight;

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Competition,
    Competition2020,
    Cachet,
}

/// A word and where it starts.
type Word<'a> = (usize, &'a str);

/// The words of each line that has any.
fn lines(text: &str) -> impl Iterator<Item = (Word<'_>, impl Iterator<Item = Word<'_>> + Clone)> {
    text.split(['\n', '\r']).filter_map(move |line| {
        let placed = move |word| ((word as &str).as_ptr().addr() - text.as_ptr().addr(), word);
        let mut words = line.split_ascii_whitespace().map(placed);
        Some((words.next()?, words))
    })
}

fn is_comment(first: &str) -> bool {
    first.starts_with(['c', 'C', '#']) || first.starts_with("//")
}

/// Whether the first line after the comments is a header, or there are `c` lines and then a clause.
pub fn has_its_layout(source: &Source) -> bool {
    let mut firsts = lines(source.text).map(|((_, first), _)| first).peekable();
    let has_comments = firsts.peek() == Some(&"c");
    firsts.find(|first| !is_comment(first)).is_some_and(|first| {
        first.eq_ignore_ascii_case("p") || (has_comments && (first == "h" || first.parse::<i64>().is_ok()))
    })
}

struct Reader<'a> {
    source: &'a Source<'a>,
    /// In lower case.
    text: &'a str,
    /// Where the header is, its numbers of variables and clauses, and whether it says `wcnf`.
    header: Option<(usize, usize, usize, bool)>,
    /// The kind of count that a `c t` line names.
    kind: Option<Word<'a>>,
    dialect: Option<(usize, Dialect)>,
    /// For each variable that has any, the weights of false and true, each with its place.
    weights: BTreeMap<usize, [Option<(usize, Weight)>; 2]>,
    /// The first `c p show` and the first `c ind` line, each with the variables of all such lines.
    lists: [Option<(usize, Vec<usize>)>; 2],
    clause: Vec<(usize, bool)>,
    has_empty_clause: bool,
    clauses: usize,
    literals: usize,
    factors: Vec<Factor>,
}

pub fn read(source: &Source) -> Result<Model> {
    let text = &source.text.to_ascii_lowercase();
    let mut reader = Reader {
        source,
        text,
        header: None,
        kind: None,
        dialect: None,
        weights: BTreeMap::new(),
        lists: [None, None],
        clause: Vec::new(),
        has_empty_clause: false,
        clauses: 0,
        literals: 0,
        factors: Vec::new(),
    };
    // Weights may come before the header, which says how many variables there are.
    let mut header = lines(text).filter(|((_, first), _)| !is_comment(first));
    match header.next() {
        Some(((offset, "p"), words)) => reader.read_header(offset, words)?,
        Some(((offset, "h"), _)) => return Err(source.error(offset, MAXSAT)),
        other => {
            let offset = other.map_or(source.text.len(), |((offset, _), _)| offset);
            return Err(
                source.error(offset, "expected the header \"p cnf VARIABLES CLAUSES\" after the comments")
            );
        }
    }
    let mut lines = lines(text);
    while let Some((first, words)) = lines.next() {
        source.step()?;
        match first {
            (offset, "p") if reader.header.is_some_and(|header| header.0 == offset) => {}
            (offset, "p") => return Err(source.error(offset, "the file has a second header")),
            (offset, "c") => reader.read_comment(offset, words)?,
            (offset, "w") => reader.read_weight_line(offset, words)?,
            (_, word) if is_comment(word) => {}
            // The files of SATLIB end with this and a zero.
            (_, "%") => match lines.find(|((_, word), rest)| *word != "0" || rest.clone().next().is_some()) {
                Some(((offset, _), _)) => {
                    return Err(source.error(offset, "expected the end of the file after \"%\""));
                }
                None => break,
            },
            (offset, "x") => return Err(source.error(offset, XOR)),
            (offset, word) if word.starts_with('x') && word[1..].parse::<i64>().is_ok() => {
                return Err(source.error(offset, XOR));
            }
            (offset, "a" | "e") => {
                return Err(source.error(offset, "this is a quantified formula (QDIMACS), which is not read"));
            }
            (offset, "vp") => return Err(source.error(offset, PROJECTED)),
            _ => [first].into_iter().chain(words).try_for_each(|word| reader.read_literal(word))?,
        }
    }
    reader.finish()
}

const MAXSAT: &str = "this is a MaxSAT file, whose weights are on clauses; only weights on literals are read";
const PROJECTED: &str =
    "this asks for a projected count, which is another question than the count over all variables";
const XOR: &str = "parity clauses (lines that begin with \"x\") are not read; write them as plain clauses";

impl<'a> Reader<'a> {
    fn variables(&self) -> usize {
        self.header.map_or(0, |header| header.1)
    }

    fn read_header(&mut self, offset: usize, words: impl Iterator<Item = Word<'a>>) -> Result<()> {
        let source = self.source;
        let count = |word: &str| {
            word.bytes().all(|byte| byte.is_ascii_digit()).then(|| word.parse().unwrap_or(usize::MAX))
        };
        let words = Vec::from_iter(words.take(4).map(|(_, word)| word));
        let (kind, counts) = match words[..] {
            ["wcnf", _, _, _] => return Err(source.error(offset, MAXSAT)),
            ["pcnf" | "pwcnf", ..] => return Err(source.error(offset, PROJECTED)),
            [kind @ ("cnf" | "wcnf"), variables, clauses] => (kind, count(variables).zip(count(clauses))),
            _ => ("", None),
        };
        let Some((variables, clauses)) = counts else {
            return Err(source.error(offset, "expected the header \"p cnf VARIABLES CLAUSES\""));
        };
        limits::check(variables, limits::MOST_BOOLEANS, "variables")
            .and(limits::check_factors(clauses))
            .map_err(|message| source.past_limit(offset, message))?;
        // MaxSAT's older files have this header too. They have no weight lines.
        if kind == "wcnf" && !lines(self.text).any(|((_, first), _)| first == "w") {
            let advice = "if it is meant to be counted without weights, write \"p cnf\"";
            return Err(source.error(offset, format!("\"p wcnf\" and no \"w\" line: {MAXSAT}; {advice}")));
        }
        self.header = Some((offset, variables, clauses, kind == "wcnf"));
        Ok(())
    }

    /// A variable of the model and its value, or nothing for a zero.
    fn literal(&self, (offset, word): Word) -> Result<Option<(usize, bool)>> {
        let digits = word.strip_prefix(['-', '+']).unwrap_or(word);
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(self.source.error(offset, format!("expected a literal, found {}", quote(word))));
        }
        match digits.parse().unwrap_or(usize::MAX) {
            0 => Ok(None),
            number if number <= self.variables() => Ok(Some((number - 1, !word.starts_with('-')))),
            _ => {
                let (word, count) = (quote(word), self.variables());
                Err(self
                    .source
                    .error(offset, format!("there is no literal {word}; the header has {count} variables")))
            }
        }
    }

    fn read_literal(&mut self, word: Word) -> Result<()> {
        self.source.step()?;
        if let Some(literal) = self.literal(word)? {
            self.literals += 1;
            limits::check(self.literals, limits::MOST_LITERALS, "literals")
                .map_err(|message| self.source.past_limit(word.0, message))?;
            self.clause.push(literal);
            return Ok(());
        }
        self.clauses += 1;
        let declared = self.header.map_or(0, |header| header.2);
        if self.clauses > declared {
            return Err(self
                .source
                .error(word.0, format!("the file has more than the {declared} clauses of its header")));
        }
        self.clause.sort_unstable();
        self.clause.dedup();
        if self.clause.is_empty() {
            if !std::mem::replace(&mut self.has_empty_clause, true) {
                self.source.warn(word.0, "this clause is empty, so the count is zero");
            }
            self.factors.push(Factor::table(vec![], vec![0.0]));
        } else if self.clause.windows(2).all(|pair| pair[0].0 != pair[1].0) {
            let (scope, signs): (Vec<usize>, Vec<bool>) = self.clause.iter().copied().unzip();
            self.factors.push(Factor::gate(scope, Gate::Clause { signs }));
        }
        self.clause.clear();
        Ok(())
    }

    fn read_comment(
        &mut self,
        offset: usize,
        mut words: impl Iterator<Item = Word<'a>> + Clone,
    ) -> Result<()> {
        let first = words.next().map(|(_, word)| word);
        let mut rest = words.clone();
        match (first, rest.next()) {
            (Some("t"), Some(kind @ (_, "mc" | "wmc" | "pmc" | "pwmc" | "wpmc"))) => self.kind = Some(kind),
            (Some("t"), Some((_, kind))) if kind.starts_with("amc") => {
                return Err(self.source.error(
                    offset,
                    "this asks for an algebraic count; weights must be real and not negative",
                ));
            }
            (Some("p"), Some((_, "weight"))) => match Vec::from_iter(rest.take(4))[..] {
                [literal, weight] | [literal, weight, (_, "0")] => {
                    self.weigh(Dialect::Competition, literal, weight)?
                }
                _ => return Err(self.source.error(offset, "expected \"c p weight LITERAL WEIGHT 0\"")),
            },
            (Some("p"), Some((_, "show"))) => self.read_list(0, offset, rest)?,
            (Some("ind"), Some((_, next))) if next.parse::<usize>().is_ok() => {
                self.read_list(1, offset, words)?
            }
            (Some("must"), Some((_, "multiply"))) => {
                self.source.warn(offset, "the factor that this comment asks for is not applied");
            }
            _ => {}
        }
        Ok(())
    }

    fn read_list(&mut self, list: usize, offset: usize, words: impl Iterator<Item = Word<'a>>) -> Result<()> {
        self.lists[list].get_or_insert((offset, Vec::new()));
        for word in words {
            self.source.step()?;
            let variable = self.literal(word)?.map(|(variable, _)| variable);
            self.lists[list].iter_mut().for_each(|(_, variables)| variables.extend(variable));
        }
        Ok(())
    }

    fn read_weight_line(&mut self, offset: usize, words: impl Iterator<Item = Word<'a>>) -> Result<()> {
        let is_wcnf = self.header.is_some_and(|header| header.3);
        match Vec::from_iter(words.take(4))[..] {
            [literal, weight, (_, "0")] => self.weigh(Dialect::Competition2020, literal, weight),
            [literal, weight] if is_wcnf => self.weigh(Dialect::Competition2020, literal, weight),
            [(_, literal), _] if literal.starts_with('-') => {
                let advice = "Cachet's lines weigh a variable, and lines that weigh a literal end with 0";
                Err(self.source.error(offset, format!("{} is no variable: {advice}", quote(literal))))
            }
            [variable, weight] => self.weigh(Dialect::Cachet, variable, weight),
            _ => Err(self
                .source
                .error(offset, "expected \"w LITERAL WEIGHT 0\", or Cachet's \"w VARIABLE PROBABILITY\"")),
        }
    }

    fn weigh(&mut self, dialect: Dialect, literal: Word, (offset, text): Word) -> Result<()> {
        let source = self.source;
        if self.dialect.get_or_insert((offset, dialect)).1 != dialect {
            let message = "this weight is in another dialect than the first, and they weigh unlisted literals differently";
            return Err(source.error(offset, message));
        }
        let Some((variable, value)) = self.literal(literal)? else {
            return Err(source.error(offset, "expected a literal before the weight, found \"0\""));
        };
        let weight = match dialect {
            Dialect::Cachet if text.parse() == Ok(-1.0) => Weight::UNWEIGHTED,
            _ => Weight::parse(text)
                .map_err(|problem| source.error(offset, format!("the weight {} {problem}", quote(text))))?,
        };
        let slot = &mut self.weights.entry(variable).or_default()[usize::from(value)];
        if slot.get_or_insert((offset, weight)).1 != weight {
            return Err(
                source.error(offset, format!("literal {} already has another weight", quote(literal.1)))
            );
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Model> {
        let (source, end) = (self.source, self.source.text.len());
        let (_, variables, declared, _) = self.header.expect("the header was read first");
        if !self.clause.is_empty() {
            return Err(source.error(end, "the file ends early; its last clause has no closing 0"));
        } else if self.clauses < declared {
            let found = self.clauses;
            return Err(source.error(
                end,
                format!("the file ends early, after {found} of the {declared} clauses of its header"),
            ));
        }
        let [shown, independent] = self.lists.map(|list| {
            let (offset, mut listed) = list?;
            listed.sort_unstable();
            listed.dedup();
            (listed.len() < variables).then_some((offset, listed.len()))
        });
        if let Some((offset, count)) = shown {
            return Err(source
                .error(offset, format!("\"c p show\" lists {count} of {variables} variables: {PROJECTED}")));
        } else if let Some((offset, count)) = independent {
            let message = format!(
                "\"c ind\" lists {count} of {variables} variables. It is taken as a hint, and all variables are \
                 counted; if it is meant as a projection, that count may be smaller"
            );
            source.warn(offset, message);
        }
        let dialect = self.dialect.map(|(_, dialect)| dialect);
        if let (Some((offset, kind @ ("mc" | "pmc"))), Some(_)) = (self.kind, dialect) {
            let message = format!(
                "\"c t {kind}\" asks for a count without weights, but the file has weights; \
                                   write \"c t wmc\", or remove them"
            );
            return Err(source.error(offset, message));
        }
        if let Some((offset, Dialect::Cachet)) = self.dialect.filter(|_| self.weights.len() < variables) {
            let message = format!(
                "{} of {variables} variables have no \"w\" line. Both their literals weigh 1 here, and some \
                 counters take 1/2; write \"w VARIABLE -1\" or \"w VARIABLE 0.5\" to say which",
                variables - self.weights.len()
            );
            source.warn(offset, message);
        }
        for (variable, pair) in self.weights {
            source.step()?;
            let number = |value: usize| {
                match (pair[value], pair[1 - value]) {
                (Some((_, weight)), _) => Ok(weight.own),
                (None, Some((offset, other))) if dialect != Some(Dialect::Competition2020) => other.rest.ok_or_else(|| {
                    source.error(offset, "this weight is above 1, so the other literal's would be negative; give that one too")
                }),
                _ => Ok(Weight::UNWEIGHTED.own),
            }
            };
            self.factors.push(weight::factor(variable, [number(0)?, number(1)?]));
        }
        Model::new(vec![2; variables], self.factors)
    }
}
