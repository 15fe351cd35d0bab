//! A pattern before it is compiled: its syntax tree, what that will cost, and simpler forms of it.

mod like;
mod reduce;
mod size;
mod spell;
mod work;

pub(crate) use like::Plain;
pub(crate) use reduce::{differs_on_ascii, for_testing};
pub(crate) use size::program_bytes;
pub(crate) use spell::Spellings;

use std::fmt::Display;

use regex_syntax::ast::parse::ParserBuilder;
use regex_syntax::hir::Hir;
use regex_syntax::hir::translate::TranslatorBuilder;

use crate::api::options::Flag;
use crate::{Error, Options};

/// Parses `text` as the `regex` crate does, unless that would take too much work.
pub(crate) fn parse(text: &str, options: &Options) -> Result<Hir, Error> {
    if options.has(Flag::Like) {
        return parse_regex(&like::to_regex(text, options.like_escape)?, options);
    }
    parse_regex(text, options)
}

fn parse_regex(text: &str, options: &Options) -> Result<Hir, Error> {
    let tree = ParserBuilder::new()
        .nest_limit(options.nest_limit)
        .octal(options.has(Flag::Octal))
        .ignore_whitespace(options.has(Flag::IgnoreWhitespace))
        .build()
        .parse(text)
        .map_err(invalid)?;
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
