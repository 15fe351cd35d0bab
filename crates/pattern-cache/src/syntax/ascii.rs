//! Gives `\w`, `\d`, `\s` and `\b` the meaning that they have in RE2 and Go, by spelling them out.
//!
//! It rewrites the text and not the tree, because the `regex` crate builds only from text.

use std::convert::Infallible;

use regex_syntax::ast::{self, AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSetItem, Span};

/// The most levels that spelling out adds: a sequence, a bracket and the union in it.
pub(super) const ADDED_DEPTH: u32 = 3;

/// `tree` is the parse of `text`.
pub(super) fn spell_out(text: &str, tree: &Ast) -> String {
    let Ok(spelled) = ast::visit(tree, Speller { text, copied: 0, out: String::new() });
    spelled
}

struct Speller<'a> {
    text: &'a str,
    /// How much of the text `out` covers.
    copied: usize,
    out: String,
}

impl Speller<'_> {
    fn replace(&mut self, span: &Span, pieces: [&str; 3]) {
        self.out.push_str(&self.text[self.copied..span.start.offset]);
        self.out.extend(pieces);
        self.copied = span.end.offset;
    }

    fn class(&mut self, class: &ClassPerl) {
        let members = match class.kind {
            ClassPerlKind::Digit => "0-9",
            // Unlike `[[:space:]]`, it has no vertical tab.
            ClassPerlKind::Space => r"\t\n\f\r\x20",
            ClassPerlKind::Word => "0-9A-Z_a-z",
        };
        let open = if class.negated { "[^" } else { "[" };
        self.replace(&class.span, [open, members, "]"]);
    }
}

impl ast::Visitor for Speller<'_> {
    type Output = String;
    type Err = Infallible;

    fn finish(self) -> Result<String, Infallible> {
        Ok(self.out + &self.text[self.copied..])
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        match node {
            Ast::ClassPerl(class) => self.class(class),
            Ast::Assertion(assertion) if is_about_words(&assertion.kind) => {
                let span = &assertion.span;
                let written = &self.text[span.start.offset..span.end.offset];
                self.replace(span, ["(?-u:", written, ")"]);
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        if let ClassSetItem::Perl(class) = item {
            self.class(class);
        }
        Ok(())
    }
}

fn is_about_words(kind: &AssertionKind) -> bool {
    use AssertionKind::{EndLine, EndText, StartLine, StartText};
    !matches!(kind, StartLine | EndLine | StartText | EndText)
}
