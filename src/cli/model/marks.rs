//! How a model did on later requests than it learned from.

use serde::Serialize;

use crate::cli::output;
use crate::model::papers::Findings;
use crate::model::{Candidate, Model, ModelKind, Quality};
use crate::text::{count, name};

#[derive(Serialize)]
pub struct Marks {
    kind: ModelKind,
    examples: u64,
    #[serde(flatten)]
    quality: Quality,
    baseline: Quality,
    /// The model that was active at the time.
    incumbent: Option<Quality>,
    #[serde(flatten)]
    findings: Option<Findings>,
}

impl Marks {
    pub fn of(candidate: &Candidate) -> Self {
        let Candidate { examples, quality, baseline, incumbent, .. } = *candidate;
        let findings = if let Model::Paper(model) = &candidate.model { Some(model.findings()) } else { None };
        Self { kind: candidate.model.kind(), examples, quality, baseline, incumbent, findings }
    }

    pub fn describe(&self) -> String {
        let rivals = [
            ("This model", Some(self.quality)),
            ("Baseline: count and recency", Some(self.baseline)),
            ("The model active before", self.incumbent),
        ];
        let rows = rivals.into_iter().filter_map(|(name, quality)| {
            let Quality { log_loss, auc, calibration_error, .. } = quality?;
            let figures = [log_loss, auc, calibration_error].map(|figure| format!("{figure:.4}"));
            Some([name.to_owned()].into_iter().chain(figures).collect())
        });
        format!(
            "Kind: {}. Learned from {} requests, and tested on later ones:\n\n{}\n{}",
            name(&self.kind),
            count(self.examples),
            output::table(&["", "Log loss", "AUC", "Calibration error"], rows),
            self.findings.as_ref().map(super::findings::describe).unwrap_or_default()
        )
    }
}
