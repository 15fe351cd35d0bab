//! What stands between the attribute's parentheses.

use std::time::Duration;

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Ident, Span, TokenStream};
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::{Error, Expr, Lit, LitStr, Path, Result, parse_quote};

pub(crate) struct Options {
    pub(crate) capacity: Expr,
    pub(crate) ttl: Option<Duration>,
    /// How the user's crate names `dualcache_ff`.
    pub(crate) library: Path,
}

impl Options {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        let mut capacity = None;
        let mut ttl = None;
        let mut library = None;
        let parser = syn::meta::parser(|option| {
            if option.path.is_ident("capacity") {
                set_once(&mut capacity, parse_capacity(&option)?, &option)
            } else if option.path.is_ident("ttl") {
                set_once(&mut ttl, parse_ttl(&option)?, &option)
            } else if option.path.is_ident("crate") {
                set_once(&mut library, option.value()?.parse()?, &option)
            } else {
                Err(option.error("unknown option: `memoize` takes `capacity`, `ttl` and `crate`"))
            }
        });
        parser.parse2(tokens)?;
        let Some(capacity) = capacity else {
            let message = "say how many results to keep, as in `#[memoize(capacity = 1000)]`";
            return Err(Error::new(Span::call_site(), message));
        };
        Ok(Self { capacity, ttl, library: library.unwrap_or_else(find_library) })
    }
}

fn set_once<T>(slot: &mut Option<T>, value: T, option: &ParseNestedMeta<'_>) -> Result<()> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(option.error("this option is given twice")),
    }
}

fn parse_capacity(option: &ParseNestedMeta<'_>) -> Result<Expr> {
    let capacity: Expr = option.value()?.parse()?;
    if let Expr::Lit(literal) = &capacity {
        let is_positive = matches!(&literal.lit, Lit::Int(int) if int.base10_digits() != "0");
        if !is_positive {
            let message = "`capacity` must be a whole number above 0";
            return Err(Error::new_spanned(literal, message));
        }
    }
    Ok(capacity)
}

fn parse_ttl(option: &ParseNestedMeta<'_>) -> Result<Duration> {
    const EXPECTED: &str = r#"`ttl` must be a duration in quotes, such as "90s" or "1h 30min""#;
    let text: LitStr =
        option.value()?.parse().map_err(|error| Error::new(error.span(), EXPECTED))?;
    match humantime::parse_duration(&text.value()) {
        Ok(Duration::ZERO) => Err(Error::new(text.span(), "a `ttl` of zero would keep nothing")),
        Ok(ttl) => Ok(ttl),
        Err(cause) => Err(Error::new(text.span(), format!("{EXPECTED}: {cause}"))),
    }
}

/// The library under whatever name the user's manifest gives it, or else through the umbrella.
fn find_library() -> Path {
    let dependency = |package| match crate_name(package) {
        Ok(FoundCrate::Name(name)) => Some(Ident::new(&name, Span::call_site())),
        // The library's own tests and examples use its plain name.
        Ok(FoundCrate::Itself) | Err(_) => None,
    };
    if let Some(library) = dependency("dualcache-ff") {
        parse_quote!(::#library)
    } else if let Some(umbrella) = dependency("hotcache") {
        parse_quote!(::#umbrella::dualcache_ff)
    } else {
        parse_quote!(::dualcache_ff)
    }
}
