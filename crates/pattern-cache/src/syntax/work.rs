//! Estimates the work of expanding a pattern's classes, which no limit of the engine covers.
//!
//! The size limit applies only once every class is a list of ranges. Making those lists copies and
//! sorts Unicode tables, and folding the case of one visits each of its code points. The unit here
//! is one such visit, a few nanoseconds. Repetition adds nothing, since a class is expanded once.

use foldhash::HashMap;
use regex_syntax::ast::{self, Ast, ClassPerlKind, ClassSet, ClassSetItem, ClassUnicodeKind};
use regex_syntax::hir::translate::Translator;
use regex_syntax::hir::{Class, HirKind};

use crate::api::options::Flag;
use crate::{Error, Options};

const ALL_POINTS: u64 = char::MAX as u64 + 1;
/// The work of copying and sorting one range.
const RANGE_WORK: u64 = 16;
/// Unicode's tables overlap, so no union of them has more ranges than this.
const MAX_TABLE_RANGES: u64 = 2048;
/// `\p{age=…}` is the union of a table for each version of Unicode.
const AGE_FACTOR: u64 = 64;

pub(super) fn check(text: &str, tree: &Ast, options: &Options) -> Result<(), Error> {
    if options.work_limit == u32::MAX {
        return Ok(());
    }
    let mode =
        Mode { folds: options.has(Flag::CaseInsensitive), unicode: options.has(Flag::Unicode) };
    let (left, outer, tables) = (options.work_limit.into(), Vec::new(), HashMap::default());
    ast::visit(tree, Meter { text, left, mode, outer, tables })
        .map_err(|Spent| Error::TooMuchWork { limit: options.work_limit })
}

struct Spent;

#[derive(Clone, Copy)]
struct Mode {
    folds: bool,
    unicode: bool,
}

/// Upper bounds on a class.
#[derive(Clone, Copy, Default)]
struct Extent {
    points: u64,
    table_ranges: u64,
    written_ranges: u64,
}

impl Extent {
    fn table(table_ranges: u64, points: u64) -> Self {
        Self { points, table_ranges, written_ranges: 0 }
    }

    fn written(start: char, end: char) -> Self {
        Self { points: (end as u64).abs_diff(start as u64) + 1, table_ranges: 0, written_ranges: 1 }
    }

    fn union(self, other: Self) -> Self {
        Self {
            points: (self.points + other.points).min(ALL_POINTS),
            table_ranges: (self.table_ranges + other.table_ranges).min(MAX_TABLE_RANGES),
            written_ranges: self.written_ranges + other.written_ranges,
        }
    }

    fn negated(self, yes: bool) -> Self {
        if yes { Self { points: ALL_POINTS, ..self } } else { self }
    }

    fn sorting(self) -> u64 {
        (self.table_ranges + self.written_ranges) * RANGE_WORK
    }
}

struct Meter<'a> {
    text: &'a str,
    left: u64,
    mode: Mode,
    /// The modes of the enclosing groups.
    outer: Vec<Mode>,
    /// The `\p` classes seen so far, by their text.
    tables: HashMap<&'a str, Extent>,
}

impl Meter<'_> {
    fn spend(&mut self, work: u64) -> Result<(), Spent> {
        self.left = self.left.checked_sub(work).ok_or(Spent)?;
        Ok(())
    }

    fn fold(&mut self, class: Extent) -> Result<(), Spent> {
        self.spend(if self.mode.folds { class.points } else { 0 })
    }

    fn set_flags(&mut self, flags: &ast::Flags) {
        let Mode { folds, unicode } = &mut self.mode;
        *folds = flags.flag_state(ast::Flag::CaseInsensitive).unwrap_or(*folds);
        *unicode = flags.flag_state(ast::Flag::Unicode).unwrap_or(*unicode);
    }

    /// These are closed under case, so they are folded only as part of a bracketed class.
    fn perl(&mut self, class: &ast::ClassPerl) -> Result<Extent, Spent> {
        let extent = match class.kind {
            ClassPerlKind::Digit => Extent::table(75, 800),
            ClassPerlKind::Space => Extent::table(10, 25),
            ClassPerlKind::Word => Extent::table(800, 150_000),
        };
        self.spend(extent.sorting())?;
        Ok(extent.negated(class.negated))
    }

    fn property(&mut self, class: &ast::ClassUnicode) -> Result<Extent, Spent> {
        let (text, span) = (self.text, class.span);
        let name = &text[span.start.offset..span.end.offset];
        let extent = *self.tables.entry(name).or_insert_with(|| look_up(text, class));
        self.spend(extent.sorting() * if is_age(class) { AGE_FACTOR } else { 1 })?;
        self.fold(extent)?;
        Ok(extent.negated(class.is_negated()))
    }

    fn bracketed(&mut self, class: &ast::ClassBracketed) -> Result<Extent, Spent> {
        let extent = self.set(&class.kind)?;
        self.fold(extent)?;
        Ok(extent.negated(class.negated))
    }

    fn set(&mut self, set: &ClassSet) -> Result<Extent, Spent> {
        match set {
            ClassSet::Item(item) => self.item(item),
            ClassSet::BinaryOp(op) => {
                let (left, right) = (self.set(&op.lhs)?, self.set(&op.rhs)?);
                self.fold(left)?;
                self.fold(right)?;
                self.spend(left.union(right).sorting())?;
                Ok(left.union(right))
            }
        }
    }

    fn item(&mut self, item: &ClassSetItem) -> Result<Extent, Spent> {
        match item {
            ClassSetItem::Empty(_) => Ok(Extent::default()),
            ClassSetItem::Literal(one) => Ok(Extent::written(one.c, one.c)),
            ClassSetItem::Range(range) => Ok(Extent::written(range.start.c, range.end.c)),
            ClassSetItem::Ascii(class) => Ok(Extent::table(4, 128).negated(class.negated)),
            ClassSetItem::Unicode(class) => self.property(class),
            ClassSetItem::Perl(class) => self.perl(class),
            ClassSetItem::Bracketed(class) => self.bracketed(class),
            ClassSetItem::Union(union) => {
                union.items.iter().try_fold(Extent::default(), |all, item| {
                    let all = all.union(self.item(item)?);
                    // A character or a range is inserted in place. A class sorts the whole again.
                    if !matches!(item, ClassSetItem::Literal(_) | ClassSetItem::Range(_)) {
                        self.spend(all.sorting())?;
                    }
                    Ok(all)
                })
            }
        }
    }
}

impl ast::Visitor for Meter<'_> {
    type Output = ();
    type Err = Spent;

    fn finish(self) -> Result<(), Spent> {
        Ok(())
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Spent> {
        match node {
            Ast::Group(group) => {
                self.outer.push(self.mode);
                group.flags().into_iter().for_each(|flags| self.set_flags(flags));
            }
            Ast::Flags(set) => self.set_flags(&set.flags),
            Ast::ClassPerl(class) if self.mode.unicode => _ = self.perl(class)?,
            Ast::ClassUnicode(class) if self.mode.unicode => _ = self.property(class)?,
            Ast::ClassBracketed(class) if self.mode.unicode => _ = self.bracketed(class)?,
            _ => {}
        }
        Ok(())
    }

    fn visit_post(&mut self, node: &Ast) -> Result<(), Spent> {
        if let Ast::Group(_) = node {
            self.mode = self.outer.pop().unwrap_or(self.mode);
        }
        Ok(())
    }
}

/// The table behind a `\p` class, before folding and negation. An unknown name costs nothing, and
/// is reported by the real translation.
fn look_up(text: &str, class: &ast::ClassUnicode) -> Extent {
    let mut positive = class.clone();
    positive.negated ^= class.is_negated();
    let hir = Translator::new().translate(text, &Ast::class_unicode(positive));
    let Ok(HirKind::Class(Class::Unicode(table))) = hir.as_ref().map(|hir| hir.kind()) else {
        return Extent::default();
    };
    Extent::table(table.ranges().len() as u64, table.iter().map(|range| range.len() as u64).sum())
}

/// Property names ignore case, punctuation and a leading `is`.
fn is_age(class: &ast::ClassUnicode) -> bool {
    let ClassUnicodeKind::NamedValue { name, .. } = &class.kind else { return false };
    let letters = name.bytes().filter(u8::is_ascii_alphabetic).map(|b| b.to_ascii_lowercase());
    letters.clone().eq(*b"age") || letters.eq(*b"isage")
}
