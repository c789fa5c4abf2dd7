//! Any bytes, as what Squid sends the helper. The first byte says how they are cut into reads.
#![no_main]

use inkling::internals::squid::helper::{Lines, Protocol, Query};
use inkling::internals::squid::wire::{Question, write_question};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&read_size, input)) = data.split_first() else { return };
    let (mut lines, mut queries) = (Lines::default(), 0);
    for read in input.chunks(usize::from(read_size) + 1) {
        lines.feed(read, |line| {
            queries += 1;
            let query = Query::parse(line, if read_size % 2 == 0 { Protocol::First } else { Protocol::Second });
            assert!(query.channel.iter().all(u8::is_ascii_digit));
            let Some(url) = query.url else { return };
            let mut question = Vec::new();
            write_question(&mut question, url, query.store_id, query.manner);
            assert!(question.pop() == Some(b'\n') && !question.contains(&b'\n'));
            assert!(matches!(Question::parse(&question), Some(Question::Limit(..))));
        });
    }
    assert_eq!(queries, input.iter().filter(|&&byte| byte == b'\n').count());
});
