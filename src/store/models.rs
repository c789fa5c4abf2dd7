//! Saved models. Each has a version, and at most one of each kind is active.

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;

use super::Store;
use crate::model::{Candidate, ModelKind};
use crate::text::name;

/// Inactive models of one kind beyond this many are deleted, oldest first.
const KEPT_MODELS: u32 = 100;

#[derive(Clone, Debug, PartialEq)]
pub struct SavedModel {
    pub version: i64,
    pub candidate: Candidate,
}

/// A row of `models`, which can be read even if the model itself is corrupt.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ModelSummary {
    pub version: i64,
    pub kind: String,
    pub active: bool,
    /// In UTC.
    pub saved_at: String,
    pub examples: i64,
    pub log_loss: Option<f64>,
    pub auc: Option<f64>,
    pub calibration_error: Option<f64>,
    pub baseline_log_loss: Option<f64>,
    pub baseline_auc: Option<f64>,
}

impl Store {
    /// Returns the new version.
    pub fn save_model(&mut self, candidate: &Candidate, activate: bool) -> Result<i64> {
        self.write(|db| save(db, candidate, activate))
    }

    /// As `save_model`, unless another version has become active since the model was `judged_against` one.
    pub fn save_judged(
        &mut self,
        candidate: &Candidate,
        activate: bool,
        judged_against: Option<i64>,
    ) -> Result<Option<i64>> {
        self.write(|db| {
            let still_active = active_version(db, candidate.model.kind())? == judged_against;
            still_active.then(|| save(db, candidate, activate)).transpose()
        })
    }

    pub fn has_model(&self, candidate: &Candidate) -> Result<bool> {
        let json = serde_json::to_string(candidate)?;
        self.read(|db| Ok(db.prepare("SELECT 1 FROM models WHERE json = ?")?.exists([json])?))
    }

    /// Cheap enough to ask several times a second.
    pub fn active_version(&self, kind: ModelKind) -> Result<Option<i64>> {
        self.read(|db| active_version(db, kind))
    }

    pub fn active_model(&self, kind: ModelKind) -> Result<Option<SavedModel>> {
        self.read(|db| active_version(db, kind)?.map(|version| load(db, version)).transpose())
    }

    pub fn model(&self, version: i64) -> Result<SavedModel> {
        self.read(|db| load(db, version))
    }

    /// Refuses a model that is corrupt.
    pub fn activate_model(&mut self, version: i64) -> Result<()> {
        self.write(|db| activate(db, version, load(db, version)?.candidate.model.kind()))
    }

    /// Oldest first.
    pub fn models(&self) -> Result<Vec<ModelSummary>> {
        self.read(|db| {
            let mut statement = db.prepare("SELECT * FROM models ORDER BY version")?;
            let models = statement.query_map([], |row| {
                Ok(ModelSummary {
                    version: row.get("version")?,
                    kind: row.get("kind")?,
                    active: row.get("active")?,
                    saved_at: row.get("saved_at")?,
                    examples: row.get("examples")?,
                    log_loss: row.get("log_loss")?,
                    auc: row.get("auc")?,
                    calibration_error: row.get("calibration_error")?,
                    baseline_log_loss: row.get("baseline_log_loss")?,
                    baseline_auc: row.get("baseline_auc")?,
                })
            })?;
            Ok(models.collect::<Result<_, _>>()?)
        })
    }
}

pub fn active_version(db: &Connection, kind: ModelKind) -> Result<Option<i64>> {
    let mut statement = db.prepare_cached("SELECT version FROM models WHERE active AND kind = ?")?;
    Ok(statement.query_row([name(&kind)], |row| row.get(0)).optional()?)
}

pub fn save(db: &Connection, candidate: &Candidate, make_active: bool) -> Result<i64> {
    let Candidate { quality, baseline, .. } = candidate;
    let kind = candidate.model.kind();
    db.execute(
        "INSERT INTO models (kind, examples, log_loss, auc, calibration_error, baseline_log_loss, baseline_auc, json)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        params![
            name(&kind),
            candidate.examples as i64,
            quality.log_loss,
            quality.auc,
            quality.calibration_error,
            baseline.log_loss,
            baseline.auc,
            serde_json::to_string(candidate)?
        ],
    )?;
    let version = db.last_insert_rowid();
    if make_active {
        activate(db, version, kind)?;
    }
    db.execute(
        "DELETE FROM models WHERE version IN
         (SELECT version FROM models WHERE kind = ? AND NOT active ORDER BY version DESC LIMIT -1 OFFSET ?)",
        params![name(&kind), KEPT_MODELS],
    )?;
    Ok(version)
}

fn activate(db: &Connection, version: i64, kind: ModelKind) -> Result<()> {
    db.execute("UPDATE models SET active = 0 WHERE active AND kind = ?", [name(&kind)])?;
    db.execute("UPDATE models SET active = 1 WHERE version = ?", [version])?;
    Ok(())
}

fn load(db: &Connection, version: i64) -> Result<SavedModel> {
    let sql = "SELECT kind, CAST(json AS BLOB) FROM models WHERE version = ?";
    let Some((kind, json)): Option<(String, Vec<u8>)> =
        db.query_row(sql, [version], |row| row.try_into()).optional()?
    else {
        bail!("there is no model {version}; `inkling model list` shows those there are");
    };
    let parse = || {
        let candidate: Candidate = serde_json::from_slice(&json)?;
        anyhow::ensure!(name(&candidate.model.kind()) == kind, "it is of another kind than its row says");
        candidate.model.check().map(|()| candidate)
    };
    let candidate = parse().with_context(|| {
        format!("model {version} is corrupt; run `inkling train`, or choose another with `inkling model activate`")
    })?;
    Ok(SavedModel { version, candidate })
}
