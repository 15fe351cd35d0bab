//! The code that replaces a memoized function: a static cache, its accessor, and the function, which
//! holds the user's body as an inner function. What it calls is in `dualcache-ff`'s `memoize.rs`.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Error, FnArg, Item, ItemFn, Result, Signature, parse_quote};

use crate::options::Options;
use crate::signature::{self, Argument, Passing};

pub(crate) fn memoize(options: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let Ok(Item::Fn(mut function)) = syn::parse2(item) else {
        return Err(Error::new(Span::call_site(), "`memoize` goes on a function with a body"));
    };
    let Options { capacity, ttl, library } = Options::parse(options)?;
    let (arguments, output) = signature::check(&function.sig)?;

    let support = quote!(#library::__memoize);
    let returned = quote!(<#output as #support::Returned<{
        #[allow(unused_imports)]
        use #support::NotResult as _;
        #support::Probe::<#output>::IS_RESULT
    }>>);
    let key = tuple(arguments.iter().map(key_type));
    let ttl = match ttl.map(|ttl| (ttl.as_secs(), ttl.subsec_nanos())) {
        Some((seconds, nanos)) => {
            quote!(::core::option::Option::Some(::core::time::Duration::new(#seconds, #nanos)))
        }
        None => quote!(::core::option::Option::None),
    };

    let name = function.sig.ident.unraw();
    let memo = format_ident!("__memoized_{name}", span = Span::call_site());
    let accessor = format_ident!("{name}_cache");
    let accessor_doc = format!("The results that `{name}` has kept, under its arguments.");
    let visibility = function.vis.clone();
    wrap_body(&mut function, &arguments, &memo, &returned);

    // The static stands beside the function so that an `impl`, where the name could mean another
    // function's cache, fails to compile.
    Ok(quote! {
        #[allow(non_upper_case_globals)]
        static #memo: #support::Memo<#key, #returned::Kept> = #support::Memo::new(#capacity, #ttl);

        #[doc = #accessor_doc]
        #[allow(dead_code, clippy::type_complexity)]
        #visibility fn #accessor() -> &'static #library::DualCacheFF<#key, #returned::Kept> {
            #memo.cache()
        }

        #function
    })
}

/// Has `function` look in `memo` first, and run its body only on a miss.
fn wrap_body(function: &mut ItemFn, arguments: &[Argument], memo: &Ident, returned: &TokenStream) {
    // Hygienic, so that the user's arguments may have any names.
    let [key, kept, outcome] =
        ["key", "kept", "outcome"].map(|name| Ident::new(name, Span::mixed_site()));
    let names: Vec<_> = arguments.iter().map(|argument| &argument.name).collect();
    let borrowed_key = tuple(names.iter().map(|name| quote!(&#name)));
    let owned_key = tuple(arguments.iter().map(to_key));
    let comparisons = arguments.iter().enumerate().map(|(position, argument)| {
        let position = syn::Index::from(position);
        let part = if arguments.len() == 1 { quote!(#key) } else { quote!(&#key.#position) };
        equals(argument, &part)
    });

    let inner = Signature { ident: format_ident!("__memoized"), ..function.sig.clone() };
    let body = &function.block;
    let call = quote!(__memoized(#(#names),*));
    let run = match function.sig.asyncness {
        Some(_) => {
            quote!(#memo.run_async(#key, async move { #returned::split(#call.await) }).await)
        }
        None => quote!(#memo.run(#key, move || #returned::split(#call))),
    };
    *function.block = parse_quote!({
        #inner #body

        if let ::core::option::Option::Some(#kept) =
            #memo.get(&#borrowed_key, |#key| true #(&& #comparisons)*)
        {
            return #returned::join(::core::result::Result::Ok(#kept));
        }
        let #key = #owned_key;
        let #outcome = #run;
        #returned::join(#outcome)
    });

    // Patterns, `mut` and attributes stay with the inner function.
    for (input, name) in function.sig.inputs.iter_mut().zip(names) {
        if let FnArg::Typed(input) = input {
            input.attrs.clear();
            *input.pat = parse_quote!(#name);
        }
    }
}

/// The one part, or a tuple of any other number.
fn tuple(parts: impl Iterator<Item = TokenStream>) -> TokenStream {
    match &parts.collect::<Vec<_>>()[..] {
        [only] => only.clone(),
        parts => quote!((#(#parts),*)),
    }
}

fn key_type(Argument { passing, ty, .. }: &Argument) -> TokenStream {
    let owned = quote_spanned!(ty.span()=> <#ty as ::std::borrow::ToOwned>::Owned);
    match passing {
        Passing::Value => quote!(#ty),
        Passing::Reference => owned,
        Passing::OptionalReference => quote!(::core::option::Option<#owned>),
    }
}

/// The argument's part of the key.
fn to_key(Argument { name, passing, ty }: &Argument) -> TokenStream {
    let to_owned = quote!(<#ty as ::std::borrow::ToOwned>::to_owned);
    match passing {
        Passing::Value => quote!(<#ty as ::core::clone::Clone>::clone(&#name)),
        Passing::Reference => quote!(#to_owned(#name)),
        Passing::OptionalReference => quote!(#name.map(#to_owned)),
    }
}

/// Whether the argument equals `part`, a reference to its part of a key.
fn equals(Argument { name, passing, ty }: &Argument, part: &TokenStream) -> TokenStream {
    let borrow = quote!(::core::borrow::Borrow::<#ty>::borrow);
    let eq = quote!(::core::cmp::PartialEq::eq);
    match passing {
        Passing::Value => quote!(#eq(#part, &#name)),
        Passing::Reference => quote!(#eq(#borrow(#part), #name)),
        Passing::OptionalReference => {
            quote!(#eq(&::core::option::Option::as_ref(#part).map(#borrow), &#name))
        }
    }
}
