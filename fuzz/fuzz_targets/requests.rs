//! What must hold of every log, whatever its format.

use std::path::Path;

use inkling::internals::log::{Options, Parser, Request};

pub fn check(options: &Options, log: &[u8]) {
    let mut parser = Parser::new(options, Path::new("access.log"));
    for line in log.split(|&byte| byte == b'\n') {
        let mut check_request = |request: &Request| {
            assert!(request.status < 1000 && request.bytes < 1 << 50 && request.time_ms.abs() < 1 << 44);
            assert!(!request.url.contains('\n'), "a URL could add a header to a purge");
            assert!(!request.host().contains('@'), "credentials are left in {}", request.url);
            assert!(!request.is_cacheable() || request.object_size().is_none_or(|size| size < 1 << 50));
            Ok(())
        };
        if !parser.parse(line, &mut check_request).unwrap() {
            assert!(!parser.diagnose(line).contains(char::is_control));
        }
    }
}
