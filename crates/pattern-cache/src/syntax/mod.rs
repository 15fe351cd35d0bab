//! A pattern before it is compiled: its syntax tree, what that will cost, and simpler forms of it.

mod ascii;
mod like;
mod reduce;
mod size;
mod spell;
mod work;

pub(crate) use like::Plain;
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
    let (source, plain) = for_regex_crate(text, options)?;
    match parse_regex(&source, &plain) {
        // The message should quote the pattern as it was written.
        Err(error @ Error::Syntax { .. }) if options.has(Flag::AsciiClasses) => {
            let as_written = parse(text, &options.ascii_classes(false)).err();
            Err(as_written.filter(|error| matches!(error, Error::Syntax { .. })).unwrap_or(error))
        }
        parsed => parsed,
    }
}

/// The same pattern, in the syntax and with the options that the `regex` crate has.
pub(crate) fn for_regex_crate<'a>(
    text: &'a str,
    options: &Options,
) -> Result<(Cow<'a, str>, Options), Error> {
    if options.has(Flag::Like) {
        return Ok((like::to_regex(text, options.like_escape)?.into(), *options));
    }
    if !options.has(Flag::AsciiClasses) {
        return Ok((text.into(), *options));
    }
    let spelled = ascii::spell_out(text, &parse_tree(text, options)?);
    Ok((spelled.into(), options.nest_limit(options.nest_limit.saturating_add(ascii::ADDED_DEPTH))))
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
    let tree = parse_tree(text, options)?;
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
