//! The errors for misuse. `dualcache-ff`'s tests run what the macro accepts.

use crate::expand::memoize;

fn error_of(options: &str, item: &str) -> Option<String> {
    let expansion = memoize(options.parse().unwrap(), item.parse().unwrap());
    expansion.err().map(|error| error.to_string())
}

#[test]
fn a_bad_option_is_named() {
    let cases = [
        ("", "say how many results to keep"),
        (r#"ttl = "1h""#, "say how many results to keep"),
        ("size = 3", "unknown option"),
        ("capacity = 1, capacity = 2", "given twice"),
        ("capacity = 0", "whole number above 0"),
        ("capacity = 0_0usize", "whole number above 0"),
        (r#"capacity = "10""#, "whole number above 0"),
        ("capacity = 1, ttl = 60", "a duration in quotes"),
        (r#"capacity = 1, ttl = "60""#, "unit needed"),
        (r#"capacity = 1, ttl = "soon""#, "a duration in quotes"),
        (r#"capacity = 1, ttl = "0s""#, "would keep nothing"),
    ];
    for (options, expected) in cases {
        let error = error_of(options, "fn f(n: u8) -> u8 { n }").expect(options);
        assert!(error.contains(expected), "{options}: {error}");
    }
}

#[test]
fn an_item_that_cannot_be_memoized_is_told_why() {
    let thirteen = format!("fn f({}) -> u8 {{}}", "_: u8, ".repeat(13));
    let cases = [
        ("struct S;", "goes on a function"),
        ("fn f() -> u8;", "goes on a function"),
        ("const fn f() -> u8 {}", "`const fn`"),
        ("unsafe fn f() -> u8 {}", "`unsafe fn`"),
        ("fn f<T>(t: T) -> u8 {}", "a generic function"),
        ("fn f<const N: usize>() -> u8 {}", "a generic function"),
        ("fn f(&self) -> u8 {}", "a method"),
        ("fn f() -> Option<Self> {}", "only a free function"),
        ("fn f(n: u8) {}", "returns nothing"),
        ("fn f(s: &str) -> &str {}", "result cannot borrow"),
        ("fn f<'a>(s: &'a str) -> Cow<'a, str> {}", "result cannot borrow"),
        ("fn f(s: &mut String) -> u8 {}", "`&mut`"),
        ("fn f(s: Option<&mut String>) -> u8 {}", "`&mut`"),
        ("fn f(s: &[&str]) -> u8 {}", "cannot hold this borrow"),
        ("fn f(s: Cow<'_, str>) -> u8 {}", "cannot hold this borrow"),
        ("fn f(s: impl Hash) -> u8 {}", "`impl Trait`"),
        ("fn f() -> impl Future<Output = u8> {}", "`impl Trait`"),
        ("fn f(x: f64) -> u8 {}", "`to_bits()`"),
        (&thirteen, "at most 12 arguments"),
    ];
    for (item, expected) in cases {
        let error = error_of("capacity = 1", item).expect(item);
        assert!(error.contains(expected), "{item}: {error}");
    }
}

#[test]
fn a_borrow_that_the_cache_does_not_hold_is_accepted() {
    let items = [
        "fn f(s: &[&'static str]) -> Cow<'static, str> {}",
        "fn f() -> fn(&str) -> &str {}",
        "fn f() -> Arc<dyn Fn(&str) -> bool + Send + Sync> {}",
        "fn f() -> Arc<dyn for<'a> Parser<'a>> {}",
    ];
    for item in items {
        assert_eq!(error_of("capacity = 1", item), None, "{item}");
    }
}
