//! The models that are published for the fleet, and how a proxy judges one.

use anyhow::{Context, Result, ensure};

use super::Fleet;
use super::rows::Rows;
use crate::features::{Tracker, Window};
use crate::model::{self, Candidate, Collector, ModelKind, Quality, TrainOptions};
use crate::store::Store;
use crate::text::name;

/// A model is tested on the last part of so many requests. The rest give the URLs their histories.
const RECENT_REQUESTS: u64 = 300_000;
const MAX_URLS: usize = 200_000;
/// With fewer, luck would decide.
const MIN_PREDICTIONS: u64 = 200;

pub struct Published {
    pub candidate: Candidate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Judgement {
    /// The proxy had no model.
    First,
    /// With the log losses of the fleet's model and of the proxy's own.
    NoWorse([f64; 2]),
    Worse([f64; 2]),
    /// It was judged before, or answers another question than the proxy's own.
    PassedOver,
    /// There are too few requests to tell, or the active model changed meanwhile.
    NotYet,
}

impl Fleet {
    /// Returns the new version.
    pub fn publish(&self, candidate: &Candidate) -> Result<u64> {
        let kind = candidate.model.kind();
        let (version, mut rows) = (self.latest_version(kind)?.unwrap_or(0) + 1, Rows::default());
        rows.text(&name(&kind)).put(version).put(chrono::Utc::now().timestamp() as u32);
        rows.text(&serde_json::to_string(candidate)?);
        self.insert("models", "kind, version, published, json", &rows).map(|()| version)
    }

    pub fn latest_version(&self, kind: ModelKind) -> Result<Option<u64>> {
        let sql = format!("SELECT version {} ORDER BY version DESC LIMIT 1", self.models_of(kind));
        Ok(self.collect(&sql, |row| row.get())?.pop())
    }

    /// The inner error is for a model that this release cannot use.
    pub fn latest_model(&self, kind: ModelKind) -> Result<Option<Result<Published>>> {
        let sql = format!("SELECT version, json {} ORDER BY version DESC LIMIT 1", self.models_of(kind));
        let latest: Option<(u64, String)> = self.collect(&sql, |row| Ok((row.get()?, row.text()?)))?.pop();
        Ok(latest.map(|(version, json)| {
            let parse = || {
                let candidate: Candidate = serde_json::from_str(&json)?;
                ensure!(candidate.model.kind() == kind, "it is of another kind than its row says");
                candidate.model.check().map(|()| Published { candidate })
            };
            parse().with_context(|| {
                format!("the fleet's model {version} cannot be read; upgrade Inkling, or run `inkling train --fleet`")
            })
        }))
    }

    fn models_of(&self, kind: ModelKind) -> String {
        format!("FROM {} FINAL WHERE kind = '{}'", self.table("models"), name(&kind))
    }
}

impl Published {
    /// Tests it on this proxy's recent requests, saves it among the proxy's models, and activates it if it is no worse.
    pub fn offer_to(&self, store: &mut Store, window: Window) -> Result<Judgement> {
        let Candidate { model, .. } = &self.candidate;
        if store.has_model(&self.candidate)? {
            return Ok(Judgement::PassedOver);
        }
        let active = store.active_model(model.kind())?;
        let judgement = match &active {
            None => Judgement::First,
            Some(active) => {
                let (mut tracker, mut collector) = (Tracker::new(window, MAX_URLS), Collector::new());
                store.replay_latest(RECENT_REQUESTS, |_, access| {
                    access.into_iter().for_each(|access| collector.observe(&tracker.observe(access)));
                })?;
                let options = TrainOptions { label: model.label(), ..TrainOptions::new(model.kind(), window) };
                Judgement::of(model::compare(collector.examples(), options, model, &active.candidate.model))
            }
        };
        if matches!(judgement, Judgement::NotYet | Judgement::PassedOver) {
            return Ok(judgement);
        }
        let activate = !matches!(judgement, Judgement::Worse(_));
        let saved = store.save_judged(&self.candidate, activate, active.map(|active| active.version))?;
        Ok(saved.map_or(Judgement::NotYet, |_| judgement))
    }
}

impl Judgement {
    fn of(marks: Option<[Quality; 2]>) -> Self {
        match marks {
            None => Self::PassedOver,
            Some([fleet, _]) if fleet.predictions < MIN_PREDICTIONS => Self::NotYet,
            Some([fleet, own]) if fleet.log_loss <= own.log_loss => Self::NoWorse([fleet.log_loss, own.log_loss]),
            Some([fleet, own]) => Self::Worse([fleet.log_loss, own.log_loss]),
        }
    }
}
