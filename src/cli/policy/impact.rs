//! `policy impact`.

use std::{path::PathBuf, process::ExitCode, time::Duration};

use tokio::sync::mpsc;

use super::{
    folders,
    output::{Failure, warn},
    report::ReportOptions,
};
use crate::{
    cli::{Settings, duration, progress},
    domain::Timestamp,
    store::{Db, StoreError, UsedKey},
    workbench::impact::{Edit, Findings},
};

#[derive(Debug, clap::Args)]
pub struct Options {
    /// A folder that holds the old policies/ and entities/
    old_dir: PathBuf,
    /// A folder that holds the new ones
    new_dir: PathBuf,
    /// How far back usage counts
    #[arg(long, value_name = "TIME", default_value = "30d", value_parser = duration::positive)]
    since: Duration,
    #[command(flatten)]
    report: ReportOptions,
}

pub(super) fn run(options: Options, settings: &Settings) -> Result<ExitCode, Failure> {
    let [old, new] = [&options.old_dir, &options.new_dir].map(|it| folders::load_from(it));
    let (old, new, now) = (old?, new?, Timestamp::now().start_of_millisecond());
    let (edit, since) = (
        Edit::new(&old, &new),
        (now - options.since).max(Timestamp::from_micros(0)).start_of_hour(),
    );
    let (mut assessor, mut findings, mut has_usage) =
        (edit.assessor(now), Findings::new(since), false);
    settings.read(async |db| {
        let bar =
            progress::bar(db.count_live_keys().await?, "checking {wide_bar} {pos} of {len} keys");
        let (sender, mut batches) = mpsc::channel(2);
        let reading = tokio::spawn(read_all(db, since, sender));
        while let Some(batch) = batches.recv().await {
            for key in &batch {
                has_usage |= !key.allowed.is_empty();
                findings.add(&mut assessor, &key.facts, &key.allowed);
            }
            bar.inc(batch.len() as u64);
        }
        Ok(reading.await??)
    })?;
    if !has_usage {
        warn(format!(
            "warning: the database has no allowed request since {since}. Is it the right one?"
        ));
    }
    let [was, is] = [&old, &new].map(|it| it.policy_set.catalog());
    for plan in is.plan_names().filter(|plan| was.rate_limit(plan) != is.rate_limit(plan)) {
        warn(format!("warning: the rate limit of {plan} changes, which hourly usage cannot judge"));
    }
    findings.finish();
    options.report.print(findings.report(), &findings)
}

/// Reads ahead while the keys before are assessed.
async fn read_all(
    db: Db,
    since: Timestamp,
    batches: mpsc::Sender<Vec<UsedKey>>,
) -> Result<(), StoreError> {
    let mut keys = db.keys_after(None).await?;
    while let Some(last) = keys.last().map(|key| key.facts.id.clone()) {
        let (used, next) =
            tokio::try_join!(db.with_usage(keys, since), db.keys_after(Some(&last)))?;
        _ = batches.send(used).await;
        keys = next;
    }
    Ok(())
}
