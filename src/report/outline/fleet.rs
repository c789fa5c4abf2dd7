//! The report on a fleet.

use super::{Block, Outline, Prominence, Table, causes, date, gain, past, period};
use crate::report::fleet::{FleetReport, Parent, Proxy, Worst};
use crate::report::survey::Traffic;
use crate::text::{count, name, percent, ratio, signed, size};

impl Outline {
    pub fn of_fleet(report: &FleetReport) -> Self {
        let FleetReport { history, proxies, sampled_one_in, .. } = report;
        let mut sections = vec![
            ("The proxies", vec![Block::Table(proxy_table(proxies))]),
            ("A shared parent cache", parent_blocks(report)),
            ("Why requests missed", causes::blocks(&report.miss_causes, history)),
            ("What Inkling saved", report.gain.as_ref().map(gain::blocks).unwrap_or_default()),
            ("What happened", past::blocks(history)),
        ];
        sections.retain(|(_, blocks)| !blocks.is_empty());
        let sample = (*sampled_one_in > 1)
            .then(|| format!("the causes and the parent rest on one URL in {}", count(*sampled_one_in)));
        let facts = [format!("proxies: {}", proxies.len()), format!("objective {}", name(&report.settings.objective))];
        let (headline, reason) = report.worst.as_ref().map_or_else(
            || ("There are no proxies to compare".into(), "That takes two whose logs tell hits from misses.".into()),
            verdict,
        );
        Self {
            subtitle: period(history).into_iter().chain(facts).chain(sample).collect::<Vec<_>>().join("; "),
            is_good_news: false,
            headline,
            reason,
            figures: past::figures(history),
            sections,
        }
    }
}

fn verdict(Worst { name, traffic, others, cause }: &Worst) -> (String, String) {
    let ratios = |traffic: &Traffic| [traffic.hit_ratio(), traffic.byte_hit_ratio()].map(percent);
    let ([hits, bytes], [other_hits, other_bytes]) = (ratios(traffic), ratios(others));
    let mut reason = format!(
        "It serves {hits} of requests and {bytes} of bytes from its cache, against {other_hits} and {other_bytes} for the others."
    );
    if let Some(cause) = cause {
        reason += &format!(
            " What most sets it apart is the cause \"{}\": {} of its requests and {} of its bytes, against {} and {}. Remedy: {}",
            cause.name.label(),
            percent(cause.request_share),
            percent(cause.byte_share),
            percent(cause.others_request_share),
            percent(cause.others_byte_share),
            cause.name.remedy(),
        );
    }
    (format!("{name} does worst"), format!("{reason} For its own curves and advice, add --proxy {name}."))
}

fn proxy_table(proxies: &[Proxy]) -> Table {
    let cells = |Proxy { name, traffic, miss_causes, saved }: &Proxy| {
        let served = traffic.total.served();
        let if_logged = |value: f64| if traffic.has_result_codes { percent(value) } else { "-".into() };
        vec![
            name.clone(),
            count(served.requests),
            size(served.bytes),
            if_logged(served.hit_ratio()),
            if_logged(served.byte_hit_ratio()),
            saved.filter(|saved| saved.steered).map_or("-".into(), |saved| signed(saved.bytes, size)),
            date(traffic.last_time, "%F %H:%M"),
            miss_causes.first().map_or("-", |cause| cause.name.label()).into(),
        ]
    };
    Table {
        title: "The worst first".into(),
        header: vec![
            "Proxy",
            "Requests",
            "Bytes",
            "Hits",
            "Byte hits",
            "Inkling saved",
            "Last request",
            "Costliest cause",
        ],
        rows: proxies.iter().map(cells).collect(),
        bars: Vec::new(),
        prominence: Prominence::Wide,
    }
}

fn parent_blocks(FleetReport { parent, history, .. }: &FleetReport) -> Vec<Block> {
    if parent.is_empty() {
        return Vec::new();
    }
    let served = history.total.served();
    let cells = |parent: &Parent| {
        let with_margin = |value: f64, error: f64| match error > 0.0 {
            true => format!("{} ± {:.1}", percent(value), 100.0 * error),
            false => percent(value),
        };
        vec![
            size(parent.capacity_bytes),
            parent.policy.clone(),
            with_margin(parent.ratios.hit_ratio, parent.error.hit_ratio),
            with_margin(parent.ratios.byte_hit_ratio, parent.error.byte_hit_ratio),
            count(parent.saved_fetches),
            size(parent.saved_bytes),
            percent(ratio(parent.saved_bytes, served.bytes.saturating_sub(served.hit_bytes))),
        ]
    };
    let method = "The parent is simulated. It starts empty, gets each cacheable request that a proxy missed, and stores objects \
                  of any size. Try other sizes with --parent.";
    let table = Table {
        title: "What the origins would have been spared".into(),
        header: vec!["Size", "Policy", "Its hits", "Its byte hits", "Fetches saved", "Bytes saved", "Of origin bytes"],
        rows: parent.iter().map(cells).collect(),
        bars: Vec::new(),
        prominence: Prominence::Wide,
    };
    vec![Block::Text(method.into()), Block::Table(table)]
}
