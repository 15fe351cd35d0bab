//! A pattern before it is compiled: its syntax tree, what that will cost, and simpler forms of it.

mod alphabet;
mod ascii;
mod like;
mod narrow;
mod reduce;
mod size;
mod spell;
mod work;

pub(crate) use alphabet::Alphabet;
pub(crate) use like::Plain;
pub(crate) use narrow::narrow;
pub(crate) use reduce::{differs_on_ascii, for_testing};
pub(crate) use size::program_bytes;
pub(crate) use spell::Spellings;

use std::borrow::Cow;
use std::fmt::Display;

use regex_syntax::ast::Ast;
use regex_syntax::ast::parse::ParserBuilder;
use regex_syntax::hir::Hir;
use regex_syntax::hir::translate::TranslatorBuilder;

use crate::api::options::Flag;
use crate::{Error, Options};

/// Parses `text` as the `regex` crate does, unless that would take too much work.
pub(crate) fn parse(text: &str, options: &Options) -> Result<Hir, Error> {
    parse_regex(&as_regex(text, options)?, options)
}

/// The same pattern, in the syntax and with the options that the `regex` crate has.
pub(crate) fn for_regex_crate<'a>(
    text: &'a str,
    options: &Options,
) -> Result<(Cow<'a, str>, Options), Error> {
    let text = as_regex(text, options)?;
    if !options.has(Flag::AsciiClasses) {
        return Ok((text, *options));
    }
    let mut edits = Vec::new();
    ascii::spell_out(&mut parse_tree(&text, options)?, &mut edits);
    let depth = options.nest_limit.saturating_add(ascii::ADDED_DEPTH);
    Ok((ascii::apply(&text, &edits).into(), options.nest_limit(depth)))
}

fn as_regex<'a>(text: &'a str, options: &Options) -> Result<Cow<'a, str>, Error> {
    if options.has(Flag::Like) {
        return Ok(like::to_regex(text, options.like_escape)?.into());
    }
    Ok(text.into())
}

/// Whether a pattern that is too big would fit if its classes were ASCII.
pub(crate) fn fits_with_ascii_classes(text: &str, options: &Options) -> bool {
    let fits = |hir| program_bytes(&hir) <= options.size_limit;
    !options.has(Flag::AsciiClasses) && parse(text, &options.ascii_classes(true)).is_ok_and(fits)
}

fn parse_tree(text: &str, options: &Options) -> Result<Ast, Error> {
    ParserBuilder::new()
        .nest_limit(options.nest_limit)
        .octal(options.has(Flag::Octal))
        .ignore_whitespace(options.has(Flag::IgnoreWhitespace))
        .build()
        .parse(text)
        .map_err(invalid)
}

fn parse_regex(text: &str, options: &Options) -> Result<Hir, Error> {
    let mut tree = parse_tree(text, options)?;
    if options.has(Flag::AsciiClasses) {
        ascii::spell_out(&mut tree, &mut Vec::new());
    }
    work::check(text, &tree, options)?;
    TranslatorBuilder::new()
        .utf8(!options.has(Flag::Bytes))
        .line_terminator(options.terminator)
        .case_insensitive(options.has(Flag::CaseInsensitive))
        .multi_line(options.has(Flag::MultiLine))
        .dot_matches_new_line(options.has(Flag::DotMatchesNewLine))
        .crlf(options.has(Flag::Crlf))
        .swap_greed(options.has(Flag::SwapGreed))
        .unicode(options.has(Flag::Unicode))
        .build()
        .translate(text, &tree)
        .map_err(invalid)
}

pub(crate) fn invalid(cause: impl Display) -> Error {
    Error::Syntax { message: cause.to_string().into() }
}
