//! Compiles a Squid `logformat` string into a parser.

mod calendar;
mod codes;
mod matcher;
mod syntax;

use anyhow::{Result, bail, ensure};

use self::calendar::Pattern;
use self::codes::Role;
use self::syntax::{Padding, Spec, Token};
use super::escape::Quoting;
use crate::text::printable;

const MAX_FORMAT_BYTES: usize = 8 << 10;
const MAX_FIELDS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Logformat {
    steps: Vec<Step>,
    /// The role of the fields that give the time.
    clock: Role,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Literal(String),
    Field(Field),
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Field {
    spec: Spec,
    /// False if another field gives the same better.
    is_used: bool,
    pattern: Option<Pattern>,
    /// The byte at which a text field may end; `None` for the end of the line.
    stop: Option<u8>,
}

impl Logformat {
    pub fn compile(text: &str) -> Result<Self> {
        ensure!(text.len() <= MAX_FORMAT_BYTES, "the logformat is longer than the limit of 8 KB");
        let mut tokens = syntax::tokens(text.trim())?;
        let is_other = |token: &Token| matches!(token, Token::Field(spec) if spec.code.role == Role::OtherText);
        tokens.dedup_by(|a, b| is_other(a) && is_other(b));
        let specs: Vec<&Spec> =
            tokens.iter().filter_map(|token| if let Token::Field(spec) = token { Some(spec) } else { None }).collect();
        ensure!(specs.len() <= MAX_FIELDS, "the logformat has more than the limit of {MAX_FIELDS} fields");
        let clock = check_needs(&specs)?;
        let step = |(index, token): (usize, &Token)| match token {
            Token::Literal(text) => Ok(Step::Literal(text.clone())),
            Token::Field(spec) => Ok(Step::Field(Field {
                spec: spec.clone(),
                is_used: is_used(spec, &specs, clock),
                pattern: is_calendar(spec.code.role).then(|| Pattern::new(spec)).transpose()?,
                stop: stop(spec, tokens.get(index + 1))?,
            })),
        };
        Ok(Self { steps: tokens.iter().enumerate().map(step).collect::<Result<_>>()?, clock })
    }

    /// The width at which the format cuts URLs short, so that different ones may look the same.
    pub fn url_width(&self) -> Option<usize> {
        self.steps.iter().find_map(|step| match step {
            Step::Field(Field { spec, is_used: true, .. }) if matches!(spec.code.role, Role::Url | Role::Path) => {
                spec.max_width
            }
            _ => None,
        })
    }
}

fn is_calendar(role: Role) -> bool {
    matches!(role, Role::LocalTime | Role::UtcTime)
}

/// Names what the format lacks, or gives the role of the fields that tell the time.
fn check_needs(specs: &[&Spec]) -> Result<Role> {
    let of_role = |role| specs.iter().filter(move |spec| spec.code.role == role);
    let has = |role| of_role(role).next().is_some();
    let tells_time = |&role: &Role| {
        let patterns = || of_role(role).filter_map(|spec| Pattern::new(spec).ok()).collect::<Vec<_>>();
        if is_calendar(role) { calendar::is_complete(patterns().iter()) } else { has(role) }
    };
    let clock = [Role::Seconds, Role::StartTime, Role::UtcTime, Role::LocalTime].into_iter().find(tells_time);
    let needs = [
        (clock.is_some(), "%ts or %tl (the time, with its full date)"),
        (has(Role::Method), "%rm (the method)"),
        (has(Role::Url) || has(Role::Path), "%ru (the URL)"),
        (has(Role::Status), "%>Hs (the status)"),
        (has(Role::Bytes), "%<st (the reply's size)"),
    ];
    let missing: Vec<&str> = needs.iter().filter(|(is_met, _)| !is_met).map(|(_, need)| *need).collect();
    match clock {
        Some(clock) if missing.is_empty() => Ok(clock),
        _ => bail!("the logformat lacks {}; have Squid log that too", missing.join(" and ")),
    }
}

fn is_used(spec: &Spec, specs: &[&Spec], clock: Role) -> bool {
    let best = |role| specs.iter().filter(|other| other.code.role == role).min_by_key(|other| other.code.rank);
    let is_best = best(spec.code.role).is_some_and(|best| std::ptr::eq(*best, spec));
    match spec.code.role {
        role @ (Role::LocalTime | Role::UtcTime) => role == clock,
        role @ (Role::Seconds | Role::StartTime) => role == clock && is_best,
        Role::Subsecond => clock != Role::StartTime && is_best,
        Role::Scheme | Role::Host | Role::Path => best(Role::Url).is_none() && is_best,
        // A `Host` header has its own port.
        Role::Port => {
            best(Role::Url).is_none() && best(Role::Host).is_some_and(|host| host.argument.is_none()) && is_best
        }
        _ => is_best,
    }
}

fn stop(spec: &Spec, next: Option<&Token>) -> Result<Option<u8>> {
    match next {
        None => Ok(None),
        Some(Token::Literal(text)) => Ok(text.bytes().next()),
        Some(Token::Field(next)) if next.code.role == Role::Path => Ok(Some(b'/')),
        Some(Token::Field(next)) if spec.padding == Padding::After || next.padding == Padding::Before => Ok(Some(b' ')),
        Some(_) if matcher::ends_by_itself(spec.code.role) || spec.quoting == Quoting::Shell => Ok(Some(b' ')),
        Some(Token::Field(next)) => bail!(
            "nothing separates `{}` from `{}`, so its lines could be read in several ways; put a space between them",
            printable(&spec.label),
            printable(&next.label)
        ),
    }
}
