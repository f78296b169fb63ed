//! `policy impact` on a million keys that have all been used, and `policy replay` on ten million lines.

use std::{fs, time::Duration};

use fastrand::Rng;
use sea_orm::ConnectionTrait;
use sendry_authz::{
    domain::Timestamp,
    store::{DatabaseOptions, Store},
};

use crate::{
    Result,
    data::{Datasets, HOT_KEYS, MILLION},
    load::Load,
    process::time,
    rules,
    traffic::{Question, USUAL_ADDRESS},
    workloads::Rules,
};

const LOGGED: usize = 100_000;
const REPLAYED: usize = 10_000_000;
const NO_SENDING: &str = r#"forbid (principal, action == Action::"emails:send", resource);"#;

pub async fn measure(datasets: &Datasets) -> Result<()> {
    let (dataset, folder) = (datasets.million().await?, tempfile::tempdir()?);
    let path = |name: &str| folder.path().join(name);
    for (name, rules) in [
        ("old", Rules::Shipped),
        ("no-sending", Rules::Shipped),
        ("max-key-age", Rules::Examples(&["max-key-age"])),
    ] {
        rules::write(&path(name), rules, false)?;
    }
    fs::write(path("no-sending/policies/new.cedar"), NO_SENDING)?;

    let server = dataset.serve(&path("old"), &["--decision-log=../log".to_owned()])?;
    let (rng, mut left) = (&mut Rng::with_seed(1), 0..LOGGED);
    let mut next =
        || (Question::of(rng.usize(..HOT_KEYS), rng).body(USUAL_ADDRESS), "allowed".into());
    Load::connect(&server, "/authorize", &dataset.service_token)
        .await?
        .drain(|| left.next().map(|_| next()))
        .await?;
    tokio::time::sleep(Duration::from_secs(1)).await;
    drop(server);

    let transaction = Store::open(&DatabaseOptions::new(&dataset.url)).await?.begin_bulk().await?;
    let hour = Timestamp::now().start_of_hour().micros();
    let usage = format!(
        r#"INSERT INTO key_usage (writer, serial, key_id, tenure, hour, is_old_secret, counts, last_used_at)
           SELECT 1, row_number() OVER (), id, 0, {hour}, false, '{{"emails:read":[7,0],"emails:send":[40,0]}}', {hour} FROM api_keys"#
    );
    transaction.execute_unprepared(&usage).await?;
    transaction.commit().await?;

    for edit in ["no-sending", "max-key-age"] {
        let policy = |arguments: &[&str]| {
            let mut command = dataset.command();
            command.current_dir(path(edit)).arg("policy").args(arguments);
            command
        };
        time(
            &format!("impact of {edit} on {MILLION} keys"),
            &mut policy(&["impact", "../old", "."]),
            1,
        )?;
        let mut replay = policy(&[&["replay"][..], &["../log"; REPLAYED / LOGGED]].concat());
        time(
            &format!("replay of {REPLAYED} lines under {edit}"),
            &mut replay,
            (edit == "no-sending").into(),
        )?;
    }
    Ok(())
}
