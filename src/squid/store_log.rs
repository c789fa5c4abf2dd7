//! The lines of Squid's `store.log`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreAction {
    /// Written to disk (`SWAPOUT`).
    Stored,
    /// Dropped, or never stored (`RELEASE`, `SO_FAIL`).
    Released,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreEvent<'a> {
    pub action: StoreAction,
    /// Squid's key for the object. It often changes just before a release, so match on `file`.
    pub key: u128,
    /// The numbers of the store and of the file in it. `None` if the object was not on disk.
    pub file: Option<(u16, u32)>,
    /// The size of the body.
    pub bytes: Option<u64>,
    /// As the native access log has it. Most releases have none.
    pub url: Option<&'a str>,
}

impl<'a> StoreEvent<'a> {
    /// `None` for other actions, and for what is no such line.
    pub fn parse(line: &'a str) -> Option<Self> {
        let mut fields = line.split_ascii_whitespace();
        let action = match fields.nth(1)? {
            "SWAPOUT" => StoreAction::Stored,
            "RELEASE" | "SO_FAIL" => StoreAction::Released,
            _ => return None,
        };
        let store = fields.next()?.parse().ok();
        let file = u32::from_str_radix(fields.next()?, 16).ok().filter(|file| *file != u32::MAX);
        let key = u128::from_str_radix(fields.next()?, 16).ok()?;
        // The content type may hold spaces, so look for the `stated/real` sizes that follow it.
        let bytes = fields.find_map(|field| {
            let (stated, real) = field.split_once('/')?;
            stated.parse::<i64>().and(real.parse::<i64>()).ok()
        });
        let url = fields.nth(1).filter(|url| *url != "?");
        Some(Self { action, key, file: store.zip(file), bytes: bytes.and_then(|bytes| bytes.try_into().ok()), url })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_was_stored_and_dropped() {
        let stored =
            "17.5 SWAPOUT 01 0000002A 000000000000000000000000000000FF  200 17 -1 99 text/x y -1/512 GET http://h/a";
        let (key, file) = (255, Some((1, 42)));
        let expected = StoreEvent { action: StoreAction::Stored, key, file, bytes: Some(512), url: Some("http://h/a") };
        assert_eq!(StoreEvent::parse(stored), Some(expected));

        let released = "18.0 RELEASE 01 0000002A 000000000000000000000000000000FF   ?   ?   ?   ? ?/? ?/? ? ?";
        let expected = StoreEvent { action: StoreAction::Released, key, file, bytes: None, url: None };
        assert_eq!(StoreEvent::parse(released), Some(expected));

        assert_eq!(StoreEvent::parse(&released.replace("01 0000002A", "-1 FFFFFFFF")).unwrap().file, None);
        assert_eq!(StoreEvent::parse("18.0 RELEASE 01"), None);
    }
}
