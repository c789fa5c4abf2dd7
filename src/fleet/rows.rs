//! ClickHouse's `RowBinary` format: numbers in little-endian order, and each text after its length in LEB128.

use std::io::{BufRead, Read};

use anyhow::{Result, ensure};

/// No URL or model is longer, so a larger length is from a reply that is not `RowBinary`.
const MAX_TEXT_BYTES: u64 = 64 << 20;

/// A type that a column can have.
pub trait Value: Sized {
    fn write(self, out: &mut Vec<u8>);
    fn read(input: &mut impl Read) -> Result<Self>;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Value for $number {
            #[inline]
            fn write(self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_le_bytes());
            }

            #[inline]
            fn read(input: &mut impl Read) -> Result<Self> {
                let mut bytes = [0; size_of::<Self>()];
                input.read_exact(&mut bytes)?;
                Ok(Self::from_le_bytes(bytes))
            }
        }
    )*};
}
numbers!(u8, u16, u32, u64, i64, f64);

impl Value for bool {
    fn write(self, out: &mut Vec<u8>) {
        out.push(self.into());
    }

    fn read(input: &mut impl Read) -> Result<Self> {
        Ok(u8::read(input)? != 0)
    }
}

impl<T: Value> Value for Option<T> {
    fn write(self, out: &mut Vec<u8>) {
        self.is_none().write(out);
        self.into_iter().for_each(|value| value.write(out));
    }

    fn read(input: &mut impl Read) -> Result<Self> {
        if bool::read(input)? { Ok(None) } else { T::read(input).map(Some) }
    }
}

/// Rows on their way to a table.
#[derive(Default)]
pub struct Rows(pub Vec<u8>);

impl Rows {
    #[inline]
    pub fn put(&mut self, value: impl Value) -> &mut Self {
        value.write(&mut self.0);
        self
    }

    #[inline]
    pub fn text(&mut self, text: &str) -> &mut Self {
        let mut length = text.len();
        while length >= 0x80 {
            self.0.push(length as u8 | 0x80);
            length >>= 7;
        }
        self.0.push(length as u8);
        self.0.extend_from_slice(text.as_bytes());
        self
    }
}

/// The rows of a result, to be read a column at a time.
pub struct Reader<R>(pub R);

impl<R: BufRead> Reader<R> {
    pub fn has_more(&mut self) -> Result<bool> {
        Ok(!self.0.fill_buf()?.is_empty())
    }

    #[inline]
    pub fn get<T: Value>(&mut self) -> Result<T> {
        T::read(&mut self.0)
    }

    pub fn text(&mut self) -> Result<String> {
        let mut text = String::new();
        self.text_into(&mut text).map(|()| text)
    }

    pub fn text_into(&mut self, text: &mut String) -> Result<()> {
        let mut length = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.get::<u8>()?;
            length |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        ensure!(length <= MAX_TEXT_BYTES, "it has a text of {length} bytes");
        let mut bytes = std::mem::take(text).into_bytes();
        bytes.resize(length as usize, 0);
        self.0.read_exact(&mut bytes)?;
        *text = String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
        Ok(())
    }
}

/// As a `DateTime`, which ends in the year 2106.
pub fn hour_of(time_ms: i64) -> u32 {
    const LAST_HOUR: i64 = 4_260_211_200 / 3600;
    ((time_ms / 3_600_000).clamp(0, LAST_HOUR) * 3600) as u32
}

/// Any text as a string literal, for the names of proxies.
pub fn literal(text: &str) -> String {
    let escaped = |byte: u8| match byte {
        b'-' | b'.' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02X}"),
    };
    format!("'{}'", text.bytes().map(escaped).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_laid_out_as_clickhouse_documents() {
        let (mut rows, long) = (Rows::default(), "é".repeat(150));
        rows.put(258u16).put(None::<u32>).put(Some(7u8)).text(&long);
        assert_eq!(rows.0[..7], [2, 1, 1, 0, 7, 0xac, 0x02]);
        let mut reader = Reader(&rows.0[..]);
        assert_eq!(reader.get::<u16>().unwrap(), 258);
        assert_eq!((reader.get::<Option<u32>>().unwrap(), reader.get::<Option<u8>>().unwrap()), (None, Some(7)));
        assert_eq!((reader.text().unwrap(), reader.has_more().unwrap()), (long, false));
    }

    #[test]
    fn a_cut_or_foreign_reply_is_an_error() {
        assert!(Reader(&b"\x05abc"[..]).text().is_err());
        assert!(Reader(&[0xff; 64][..]).text().is_err());
    }

    #[test]
    fn a_literal_cannot_end_early() {
        assert_eq!(literal("a-1' OR \\"), r"'a-1\x27\x20OR\x20\x5C'");
    }
}
