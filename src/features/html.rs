//! Counts the parts of an HTML page.

use std::convert::Infallible;

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};

use super::Structure;

/// What the latest start tag opened.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Element {
    /// It is a link if it has an `href`.
    Anchor,
    /// Its content is not text for a reader.
    Hidden,
    Other,
}

impl Structure {
    /// Any bytes will do, as they do for a browser. No tree is built, so the time is in proportion to the length.
    pub fn of_html(html: &[u8]) -> Self {
        let (mut counts, mut open) = (Self::default(), Element::Other);
        let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| -> Option<Infallible> {
            match event {
                CallbackEvent::OpenStartTag { name } => {
                    counts.images += u32::from(name == b"img");
                    counts.scripts += u32::from(name == b"script");
                    open = match name {
                        b"a" | b"area" => Element::Anchor,
                        b"script" | b"style" | b"noscript" | b"iframe" | b"noembed" => Element::Hidden,
                        _ => Element::Other,
                    };
                }
                CallbackEvent::AttributeName { name: b"href" } if open == Element::Anchor => {
                    counts.links += 1;
                    open = Element::Other;
                }
                CallbackEvent::EndTag { .. } => open = Element::Other,
                CallbackEvent::String { value } if open != Element::Hidden => {
                    counts.text_bytes += value.iter().filter(|byte| !byte.is_ascii_whitespace()).count() as u32;
                }
                _ => {}
            }
            None
        });
        emitter.naively_switch_states(true);
        let Ok(()) = Tokenizer::new_with_emitter(html, emitter).finish();
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_browser_takes_for_a_tag_or_text_is_counted() {
        let html = br#"<!DOCTYPE html><title>One</title><link href=a.css><style>p { color: red }</style>
            <script>document.write("<a href=x><img src=y>")</script><SCRIPT src=b.js></SCRIPT>
            <!-- <a href=hidden> --><a name=top></a><A HREF=/1 href=/twice>two &amp; three</A>
            <map><area href='/2'></map><img alt="<img>"><p>1 < 2"#;
        // The text is "One", "two&three" and "1<2".
        assert_eq!(Structure::of_html(html), Structure { links: 2, images: 1, scripts: 2, text_bytes: 15 });
    }

    #[test]
    fn a_page_need_not_be_whole_or_utf_8() {
        assert_eq!(Structure::of_html(b""), Structure::default());
        assert_eq!(
            Structure::of_html(b"caf\xe9<script>cut sh"),
            Structure { scripts: 1, text_bytes: 4, ..Structure::default() }
        );
        assert_eq!(Structure::of_html(&b"<div><img>".repeat(100_000)).images, 100_000);
    }
}
