//! What a classifier of the papers has learned, in words and tables.

use crate::cli::output::table;
use crate::model::papers::{Detail, Findings, Label};
use crate::text::count;

/// Longer lists of cuts are left to `--json`.
const MAX_CUTS_SHOWN: usize = 12;

pub fn describe_label(label: Label, window: &str) -> String {
    match label {
        Label::Window => format!("Positive: requested again within {window}."),
        Label::Spy => "Positive: SPY's weighted sum of the inputs is high. This says nothing of the future.".into(),
    }
}

/// A whole line, or nothing.
pub fn describe_pages(uses_pages: Option<bool>) -> &'static str {
    match uses_pages {
        Some(false) => {
            "`object-features` uses only the reply's part: a log has no pages. The daemon reads them under a policy \
             such as `object-features+lru`.\n"
        }
        _ => "",
    }
}

pub fn describe(findings: &Findings) -> String {
    let label = describe_label(findings.label, &findings.window);
    let pages = describe_pages(findings.uses_pages);
    format!("{label}\nFeatures: {}.\n{pages}{}", findings.features.join(", "), describe_detail(&findings.detail))
}

fn describe_detail(detail: &Detail) -> String {
    match detail {
        Detail::Logistic { coefficients } => {
            let rows = coefficients.iter().map(|row| {
                let p_value =
                    if row.p_value < 1e-4 { format!("{:.1e}", row.p_value) } else { format!("{:.4}", row.p_value) };
                vec![
                    row.feature.into(),
                    format!("{:.3}", row.coefficient),
                    format!("{:.3}", row.standard_error),
                    p_value,
                ]
            });
            let table = table(&["Feature", "Coefficient", "Standard error", "p-value"], rows);
            format!("Each coefficient is the change in log-odds over its feature's whole range.\n\n{table}")
        }
        Detail::NaiveBayes { chosen_features, cuts } => {
            let rows = cuts.iter().map(|row| {
                vec![row.feature.into(), format!("{:.4}", row.symmetrical_uncertainty), describe_cuts(&row.at)]
            });
            let table = table(&["Feature", "Symmetrical uncertainty", "MDL cuts"], rows);
            format!("Chosen by IWSS: {}.\n\n{table}", chosen_features.join(", "))
        }
        Detail::Trees { trees, leaves, out_of_bag_error, splits } => {
            let error = out_of_bag_error.map(|error| format!(" Out-of-bag error: {error:.4}.")).unwrap_or_default();
            let table = table(
                &["Feature", "Splits"],
                splits.iter().map(|row| vec![row.feature.into(), count(row.count as u64)]),
            );
            format!("Trees: {trees}. Leaves: {}.{error}\n\n{table}", count(*leaves as u64))
        }
        Detail::Anfis { rules, terms } => {
            let rows = terms.iter().map(|row| {
                let [low, high] = [row.low, row.high].map(|term| format!("{:.3} ± {:.3}", term.centre, term.width));
                vec![row.feature.into(), low, high]
            });
            let table = table(&["Feature", "Low", "High"], rows);
            format!("Rules: {rules}. Each term's centre and width, where the feature's range is 0 to 1:\n\n{table}")
        }
        Detail::Network { hidden_nodes } => format!("Hidden nodes: {hidden_nodes}."),
        Detail::Svm { support_vectors, gamma, calibration } => format!(
            "Support vectors: {}. Gamma: {gamma:.3}. The log-odds are {:.3} × the margin {:+.3}.",
            count(*support_vectors as u64),
            calibration.slope,
            calibration.intercept
        ),
        Detail::Tan { dependencies } => {
            let rows = dependencies.iter().map(|row| {
                let parent = row.parent.unwrap_or("none").into();
                vec![row.feature.into(), parent, format!("{:.4}", row.shared_bits), describe_cuts(&row.cuts)]
            });
            let table = table(&["Feature", "Parent", "Shared bits", "MDL cuts"], rows);
            format!("Each feature depends on the label and on its parent.\n\n{table}")
        }
    }
}

fn describe_cuts(cuts: &[f64]) -> String {
    let shown: Vec<String> = cuts.iter().take(MAX_CUTS_SHOWN).map(|cut| format!("{cut:.1}")).collect();
    match cuts.len() {
        0 => "none".into(),
        1..=MAX_CUTS_SHOWN => format!("at {}", shown.join(", ")),
        all => format!("at {} and {} more", shown.join(", "), all - MAX_CUTS_SHOWN),
    }
}
