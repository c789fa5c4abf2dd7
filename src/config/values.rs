//! Reads values in the forms that people write them.

use std::fmt::Display;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::text::parse_size;

/// A string, or a number as if it were quoted.
fn text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    match Value::deserialize(input)? {
        Value::String(text) => Ok(text),
        Value::Integer(number) => Ok(number.to_string()),
        other => Err(D::Error::custom(format!("expected text in quotes, found {}", other.type_str()))),
    }
}

pub fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<T, D::Error> {
    text(input)?.parse().map_err(D::Error::custom)
}

pub fn size<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    parse_size(&text(input)?).map_err(D::Error::custom)
}

pub fn optional_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    size(input).map(Some)
}

pub fn listen_address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SocketAddr>, D::Error> {
    parse_listen_address(&text(input)?).map(Some).map_err(D::Error::custom)
}

/// A bare port means loopback.
pub fn parse_listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = |port: u16| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    text.parse()
        .map(on_loopback)
        .or_else(|_| text.parse())
        .map_err(|_| "expected a port, or an address such as 127.0.0.1:9318")
}

pub fn one_or_many<'de, D: Deserializer<'de>, T: From<String>>(input: D) -> Result<Vec<T>, D::Error> {
    let values = match Value::deserialize(input)? {
        Value::Array(values) => values,
        value => vec![value],
    };
    values.into_iter().map(|value| text(value).map(T::from).map_err(D::Error::custom)).collect()
}
