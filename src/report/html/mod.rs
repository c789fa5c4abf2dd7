//! The report as one page that needs no network and no script.

mod chart;

use super::outline::{Bar, Block, Breakdown, Outline, Prominence, Step, Table};
use crate::text::printable;

const STYLE: &str = include_str!("style.css");

pub fn page(outline: &Outline) -> String {
    let figures =
        each(&outline.figures, |(label, value)| format!("<div><dt>{label}</dt><dd>{}</dd></div>", escape(value)));
    let sections = each(&outline.sections, |(title, blocks)| {
        format!("<section><h2>{title}</h2><div class=\"grid\">\n{}</div></section>\n", each(blocks, block))
    });
    format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>Squid cache report</title>
<link rel="icon" href="data:,">
<style>
{STYLE}</style>
</head>
<body>
<header>
<p class="kicker"><b>Squid cache report</b> <span>{subtitle}</span></p>
<h1 class="{mood}">{headline}</h1>
<p class="reason">{reason}</p>
<dl>{figures}</dl>
</header>
<main>
{sections}</main>
<footer>Made by Inkling {version}. Times are UTC. No client or user is named.</footer>
</body>
</html>
"#,
        subtitle = escape(&outline.subtitle),
        mood = if outline.is_good_news { "yes" } else { "no" },
        headline = escape(&outline.headline),
        reason = escape(&outline.reason),
        version = env!("CARGO_PKG_VERSION"),
    )
}

fn block(block: &Block) -> String {
    match block {
        Block::Text(text) => format!("<p class=\"note wide\">{}</p>\n", escape(text)),
        Block::Table(content) => table(content),
        Block::Chart(content) => chart::figure(content),
        Block::Breakdown(content) => breakdown(content),
        Block::Step(content) => step(content),
    }
}

fn breakdown(Breakdown { title, bars }: &Breakdown) -> String {
    let row = |Bar { label, length, value, detail, remedy }: &Bar| {
        let [label, value, detail] = [label, value, detail].map(|text| escape(text));
        let (remedy, width) = (with_code(remedy), 100.0 * length);
        format!(
            "<li><b>{label}</b><span class=\"track\"><span style=\"width:{width:.1}%\"></span></span>\
             <span class=\"amount\">{value}</span><small>{detail}</small><p>{remedy}</p></li>\n"
        )
    };
    format!("<figure class=\"card wide breakdown\"><h3>{title}</h3><ul>\n{}</ul></figure>\n", each(bars, row))
}

fn table(table: &Table) -> String {
    let row = |(index, cells): (usize, &Vec<String>)| {
        let bar =
            table.bars.get(index).map(|length| format!(" style=\"--bar:{:.1}%\"", 100.0 * length)).unwrap_or_default();
        let cell = |(column, text): (usize, &String)| match column {
            0 => format!("<th scope=\"row\"{bar}>{}</th>", escape(text)),
            _ => format!("<td>{}</td>", escape(text)),
        };
        format!("<tr>{}</tr>\n", each(cells.iter().enumerate(), cell))
    };
    let body = format!(
        "<div class=\"scroll\"><table><thead><tr>{}</tr></thead><tbody>\n{}</tbody></table></div>",
        each(&table.header, |name| format!("<th>{name}</th>")),
        each(table.rows.iter().enumerate(), row)
    );
    let title = escape(&table.title);
    match table.prominence {
        Prominence::Half => format!("<div class=\"card\"><h3>{title}</h3>{body}</div>\n"),
        Prominence::Wide => format!("<div class=\"card wide\"><h3>{title}</h3>{body}</div>\n"),
        Prominence::Folded => format!("<details><summary>{title}</summary>{body}</details>\n"),
    }
}

fn step(step: &Step) -> String {
    let lines = each(&step.squid_conf, |line| escape(line) + "\n");
    format!(
        "<article class=\"card wide\"><div class=\"head\"><h3>{}</h3><span class=\"stake\">{}</span></div>\
         <ul>{}</ul>{}{}</article>\n",
        escape(&step.title),
        escape(&step.stake),
        each(&step.evidence, |line| format!("<li>{}</li>", escape(line))),
        if lines.is_empty() { lines } else { format!("<pre>{lines}</pre>") },
        each(step.caution, |caution| format!("<p class=\"caution\"><b>Caution.</b> {}</p>", escape(caution))),
    )
}

/// Sets what stands between backticks as code.
fn with_code(text: &str) -> String {
    each(text.split('`').map(escape).enumerate(), |(index, part)| match index % 2 {
        0 => part,
        _ => format!("<code>{part}</code>"),
    })
}

fn each<T>(items: impl IntoIterator<Item = T>, markup: impl FnMut(T) -> String) -> String {
    items.into_iter().map(markup).collect()
}

/// Makes any text safe between tags and in a quoted attribute.
fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.into_iter().fold(printable(text).into_owned(), |text, (character, entity)| text.replace(character, entity))
}
