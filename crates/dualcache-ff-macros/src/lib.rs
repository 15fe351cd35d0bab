#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod expand;
mod options;
mod signature;
#[cfg(test)]
mod tests;

use proc_macro::TokenStream;

/// Keeps a function's results in a cache, under its arguments.
///
/// ```
/// use dualcache_ff::memoize;
///
/// #[memoize(capacity = 100)]
/// fn fibonacci(n: u32) -> u128 {
///     if n < 2 { n.into() } else { fibonacci(n - 1) + fibonacci(n - 2) }
/// }
///
/// #[memoize(capacity = 10_000, ttl = "5min")]
/// async fn address(host: &str, port: u16) -> std::io::Result<String> {
///     Ok(format!("{host}:{port}"))
/// }
///
/// assert_eq!(fibonacci(90), 2_880_067_194_370_816_120);
/// assert_eq!(fibonacci_cache().get(&10), Some(55));
/// address_cache().invalidate_if(|(host, _port), _address| host.ends_with(".test"));
/// ```
///
/// | Option | Meaning |
/// |---|---|
/// | `capacity = 1000` | The most results to keep: any constant `usize`. Required. |
/// | `ttl = "1h"` | How long a result is kept, such as `"250ms"` or `"1h 30min"`. Without it, until it is evicted. |
/// | `crate = path` | Where `dualcache_ff` is. Without it, the macro looks for `dualcache-ff` and then `hotcache` in your `Cargo.toml`. |
///
/// # Calls
///
/// Calls that race with equal arguments share one run. If that run fails, panics or is cancelled, the
/// next caller that was waiting runs the body. An async function works on any runtime.
///
/// Of a `Result`, under any alias, only an `Ok` is kept, and the error may be of any type. Every other
/// value is kept, `None` included. A hit clones what was kept, so return an `Arc` of anything large.
///
/// # The function's cache
///
/// Beside a function `f` the macro defines `f_cache()`, with the same visibility, which gives its
/// `&'static DualCacheFF`. A run that has begun when its key is invalidated is not kept.
///
/// The key is the one argument, or a tuple of them all, in owned form. A hit copies no argument.
///
/// | Argument | In the key |
/// |---|---|
/// | `T`, `&'static T` | A clone |
/// | `&T`, such as `&str`, `&[u8]` or `&Path` | `T::Owned`, such as `String`, `Vec<u8>` or `PathBuf` |
/// | `Option<&T>` | `Option<T::Owned>` |
///
/// # Limits
///
/// - The function must be a free one, not in an `impl` or a trait, with at most 12 arguments and no
///   type or const parameter. A method can call such a function.
/// - Its result cannot borrow from its arguments.
/// - Each level of recursion takes about 1 KiB of stack beyond the body's own, and several times
///   that in a debug build.
///
/// Keys must be `Hash + Eq + Clone`, results `Clone`, and both `Send + Sync`. So this compiles:
///
/// ```
/// # use dualcache_ff::memoize;
/// #[derive(Clone, PartialEq, Eq, Hash)]
/// struct Id(u32);
///
/// #[memoize(capacity = 10)]
/// fn next(id: Id) -> Id { Id(id.0 + 1) }
/// ```
///
/// But not without `Hash`, with a result that threads cannot share, or in an `impl`, where the compiler
/// objects to the cache's `static`:
///
/// ```compile_fail,E0277
/// # use dualcache_ff::memoize;
/// #[derive(Clone, PartialEq, Eq)]
/// struct Id(u32);
///
/// #[memoize(capacity = 10)]
/// fn next(id: Id) -> Id { Id(id.0 + 1) }
/// ```
/// ```compile_fail,E0277
/// # use dualcache_ff::memoize;
/// #[memoize(capacity = 10)]
/// fn next(id: u32) -> std::rc::Rc<u32> { (id + 1).into() }
/// ```
/// ```compile_fail
/// # use dualcache_ff::memoize;
/// # struct Ids;
/// impl Ids {
///     #[memoize(capacity = 10)]
///     fn next(id: u32) -> u32 { id + 1 }
/// }
/// ```
///
/// # Panics
/// The function's first call panics if the system will not start a thread for the cache's daemon.
#[proc_macro_attribute]
pub fn memoize(options: TokenStream, item: TokenStream) -> TokenStream {
    match expand::memoize(options.into(), item.clone().into()) {
        Ok(expansion) => expansion.into(),
        Err(error) => {
            // The item stays, so that its callers report no errors of their own.
            let mut output = TokenStream::from(error.into_compile_error());
            output.extend(item);
            output
        }
    }
}
