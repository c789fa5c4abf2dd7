-- Each model beside its baseline, newest first. A lower log loss is better.
SELECT version, kind, active, saved_at, examples,
       round(log_loss, 4) AS log_loss, round(baseline_log_loss, 4) AS baseline_log_loss, round(auc, 4) AS auc
FROM models
ORDER BY version DESC;
