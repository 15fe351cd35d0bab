//! Whether a function can be memoized, and how each argument becomes a part of the key.

use proc_macro2::{Ident, Span};
use quote::{ToTokens, format_ident};
use syn::visit::{self, Visit};
use syn::{
    Error, FnArg, GenericArgument, GenericParam, Lifetime, Pat, PathArguments, Result, ReturnType,
    Safety, Signature, Type, TypeReference,
};

/// The standard library hashes tuples of up to this many fields.
const MOST_ARGUMENTS: usize = 12;

pub(crate) struct Argument {
    /// The user's name for it, or a new one where the user wrote a pattern.
    pub(crate) name: Ident,
    pub(crate) passing: Passing,
    /// The `T` of `passing`.
    pub(crate) ty: Type,
}

#[derive(Clone, Copy)]
pub(crate) enum Passing {
    /// `T`, which may be a `'static` reference.
    Value,
    /// `&T`.
    Reference,
    /// `Option<&T>`.
    OptionalReference,
}

/// The arguments and the return type.
pub(crate) fn check(signature: &Signature) -> Result<(Vec<Argument>, Type)> {
    if let Some(constness) = &signature.constness {
        return refuse(constness, "a `const fn` cannot use a cache");
    }
    if let Safety::Unsafe(unsafety) = &signature.safety {
        return refuse(unsafety, "an `unsafe fn` cannot be memoized: wrap it in a safe function");
    }
    for parameter in &signature.generics.params {
        if !matches!(parameter, GenericParam::Lifetime(_)) {
            return refuse(parameter, "a generic function cannot be memoized: it has one cache");
        }
    }
    if let Some(extra) = signature.inputs.iter().nth(MOST_ARGUMENTS) {
        return refuse(extra, "a memoized function takes at most 12 arguments: group some");
    }
    let arguments = signature.inputs.iter().enumerate().map(argument).collect::<Result<_>>()?;
    let ReturnType::Type(_, output) = &signature.output else {
        return refuse(&signature.ident, "this function returns nothing to keep");
    };
    check_storable(output, "a kept result cannot borrow: return an owned value, or an `Arc`")?;
    Ok((arguments, (**output).clone()))
}

fn argument((position, input): (usize, &FnArg)) -> Result<Argument> {
    let FnArg::Typed(input) = input else {
        return refuse(input, "a method cannot be memoized: have it call a free function that is");
    };
    let name = match &*input.pat {
        Pat::Ident(pattern) => pattern.ident.clone(),
        _ => format_ident!("argument{position}", span = Span::mixed_site()),
    };
    let (passing, ty) = if let Some(target) = borrowed(&input.ty) {
        (Passing::Reference, target)
    } else if let Some(target) = option_content(&input.ty).and_then(borrowed) {
        (Passing::OptionalReference, target)
    } else {
        (Passing::Value, &*input.ty)
    };
    check_storable(ty, "a key cannot hold this borrow: an argument is `T`, `&T` or `Option<&T>`")?;
    if let Type::Path(path) = bare(ty)
        && (path.path.is_ident("f32") || path.path.is_ident("f64"))
    {
        return refuse(ty, "a float is neither `Hash` nor `Eq`: pass its `to_bits()`");
    }
    Ok(Argument { name, passing, ty: ty.clone() })
}

/// Without parentheses, or the invisible ones around a type that `macro_rules!` passed on.
fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        _ => ty,
    }
}

/// The `T` of a `&T` that is not `'static`.
fn borrowed(ty: &Type) -> Option<&Type> {
    let Type::Reference(reference) = bare(ty) else { return None };
    (reference.mutability.is_none() && !is_static(reference)).then_some(&*reference.elem)
}

fn is_static(reference: &TypeReference) -> bool {
    reference.lifetime.as_ref().is_some_and(|lifetime| lifetime.ident == "static")
}

/// The `T` of an `Option<T>`.
fn option_content(ty: &Type) -> Option<&Type> {
    let Type::Path(path) = bare(ty) else { return None };
    let segment = path.path.segments.last().filter(|segment| segment.ident == "Option")?;
    let PathArguments::AngleBracketed(arguments) = &segment.arguments else { return None };
    match arguments.args.first()? {
        GenericArgument::Type(content) => Some(content),
        _ => None,
    }
}

/// Refuses a type that a `static` cannot name. `if_borrowed` is the message for a borrow.
fn check_storable(ty: &Type, if_borrowed: &'static str) -> Result<()> {
    let mut search = FaultSearch { if_borrowed, first: None };
    search.visit_type(ty);
    search.first.map_or(Ok(()), Err)
}

struct FaultSearch {
    if_borrowed: &'static str,
    first: Option<Error>,
}

impl FaultSearch {
    fn report(&mut self, tokens: impl ToTokens, message: &str) {
        self.first.get_or_insert_with(|| Error::new_spanned(tokens, message));
    }
}

impl Visit<'_> for FaultSearch {
    fn visit_type(&mut self, ty: &Type) {
        match ty {
            Type::Reference(reference) if reference.mutability.is_some() => {
                self.report(ty, "a memoized function cannot use `&mut`: a hit skips its body");
            }
            Type::Reference(reference) if !is_static(reference) => {
                self.report(ty, self.if_borrowed);
            }
            Type::ImplTrait(_) => {
                self.report(ty, "the cache must name this type: `impl Trait` will not do");
            }
            Type::Path(path) if path.path.segments.iter().any(|part| part.ident == "Self") => {
                self.report(ty, "only a free function can be memoized: move it out of the `impl`");
            }
            // The borrows in `fn(&str)` last only for a call of it.
            Type::FnPtr(_) => {}
            _ => visit::visit_type(self, ty),
        }
    }

    fn visit_lifetime(&mut self, lifetime: &Lifetime) {
        if lifetime.ident != "static" {
            self.report(lifetime, self.if_borrowed);
        }
    }

    /// So do those in `dyn Fn(&str)`, and those that `for<'a>` introduces.
    fn visit_trait_bound(&mut self, bound: &syn::TraitBound) {
        let last = bound.path.segments.last().map(|segment| &segment.arguments);
        if bound.lifetimes.is_none() && !matches!(last, Some(PathArguments::Parenthesized(_))) {
            visit::visit_trait_bound(self, bound);
        }
    }
}

fn refuse<T>(tokens: impl ToTokens, message: &str) -> Result<T> {
    Err(Error::new_spanned(tokens, message))
}
