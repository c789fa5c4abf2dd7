//! The text of a `logformat`: `%[quoting][-][0][width][.max][{argument}]code[{argument}]`.

use anyhow::{Result, bail};
use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_till1};
use nom::character::complete::{char, usize as count};
use nom::combinator::{consumed, opt, value};
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use super::codes::{self, Code, NAMESPACES};
use crate::log::parse::escape::Quoting;
use crate::text::printable;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    Literal(String),
    Field(Spec),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spec {
    /// As it was written.
    pub label: String,
    pub code: Code,
    pub quoting: Quoting,
    pub padding: Padding,
    pub max_width: Option<usize>,
    pub argument: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Padding {
    None,
    Before,
    After,
}

pub fn tokens(mut text: &str) -> Result<Vec<Token>> {
    let mut tokens = Vec::new();
    // Squid quotes a field by the quotes or brackets that the format has opened before it.
    let mut context = None;
    while !text.is_empty() {
        let token;
        (text, token) = match (literal(text), consumed(move |text| spec(text, context)).parse(text)) {
            (Ok((rest, literal)), _) => {
                context = literal.chars().fold(context, |context, character| match (context, character) {
                    (None, '"') => Some(Quoting::Quoted),
                    (None, '[') => Some(Quoting::Mime),
                    (Some(Quoting::Quoted), '"') | (Some(Quoting::Mime), ']') => None,
                    _ => context,
                });
                (rest, Token::Literal(literal))
            }
            (_, Ok((rest, (label, spec)))) => (rest, Token::Field(Spec { label: label.into(), ..spec })),
            _ => {
                let code: String = text.chars().take_while(|c| *c != ' ').take(40).collect();
                bail!("`{}` is not a Squid logformat code; write a percent sign itself as %%", printable(&code))
            }
        };
        match (tokens.last_mut(), token) {
            (Some(Token::Literal(before)), Token::Literal(more)) => before.push_str(&more),
            (_, token) => tokens.push(token),
        }
    }
    Ok(tokens)
}

fn literal(input: &str) -> IResult<&str, String> {
    let byte = alt((delimited(tag("%byte{"), count, char('}')), delimited(tag("%{"), count, tag("}byte"))));
    let byte = byte.map_opt(|value| u8::try_from(value).ok()).map(|byte| char::from(byte).to_string());
    alt((take_till1(|c| c == '%').map(String::from), value("%".into(), tag("%%")), byte)).parse(input)
}

fn spec(input: &str, context: Option<Quoting>) -> IResult<&str, Spec> {
    let quoting = alt((
        value(Quoting::Quoted, char('"')),
        value(Quoting::Mime, char('[')),
        value(Quoting::Url, char('#')),
        value(Quoting::Shell, char('/')),
        value(Quoting::Raw, char('\'')),
    ));
    let argument = || opt(delimited(char('{'), take_till(|c| c == '}'), char('}')));
    let widths = (opt(char('-')), opt(count), opt(preceded(char('.'), count)));
    let (rest, (_, quoting, (left, width, max_width), before, code, after)) =
        (char('%'), opt(quoting), widths, argument(), code, argument()).parse(input)?;
    let argument = before.or(after);
    let code = argument.map_or(code, |argument| code.with_argument(argument));
    let default = if code.is_escaped_by_default() { Quoting::Lossy } else { Quoting::Raw };
    let padding = match (width, left) {
        (None, _) => Padding::None,
        (_, None) => Padding::Before,
        (_, Some(_)) => Padding::After,
    };
    let quoting = quoting.or(context).unwrap_or(default);
    Ok((rest, Spec { label: String::new(), code, quoting, padding, max_width, argument: argument.map(String::from) }))
}

fn code(input: &str) -> IResult<&str, Code> {
    let in_namespace = NAMESPACES.iter().find_map(|namespace| input.strip_prefix(namespace));
    let name = in_namespace.or(input.strip_prefix("http::")).unwrap_or(input);
    match codes::longest(name, in_namespace.is_some()) {
        Some(code) if in_namespace.is_some() => Ok((&name[code.name.len()..], Code { name: "", ..code })),
        Some(code) => Ok((&name[code.name.len()..], code)),
        None => nom::combinator::fail().parse(input),
    }
}
