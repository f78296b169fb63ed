//! Listing and creating keys in a small organization and in a very large one.

use std::time::Duration;

use crate::{
    Result,
    data::{Dataset, Datasets, sized_orgs},
    load::Connection,
    traffic::{scope, secret},
};

const LISTS: usize = 300;
/// Few, so that the small organization stays small.
const CREATES: usize = 31;

pub async fn compare(datasets: &Datasets) -> Result<()> {
    println!(
        "\n| database | keys in the organization | list 50, median | create, median |\n|---|--:|--:|--:|"
    );
    measure("SQLite", datasets.million().await?).await?;
    measure("PostgreSQL", datasets.million_on_postgres().await?).await
}

async fn measure(name: &str, dataset: &Dataset) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let server = dataset.serve(folder.path(), &[])?;
    for (_, mut keys) in sized_orgs() {
        let size = keys.len();
        let token = secret(keys.find(|&key| scope(key) == "full_access").ok_or("no admin key")?);
        let median = async |method, body, expected, count| -> Result<Duration> {
            let mut connection = Connection::open(&server, method, "/v1/api-keys", &token).await?;
            let mut times = Vec::new();
            for _ in 0..count {
                times.push(connection.exchange(body, expected).await?);
            }
            Ok(*times.select_nth_unstable(count / 2).1)
        };
        let list = median("GET", "", r#""has_more":true"#, LISTS).await?;
        let create = median("POST", r#"{"name":"New"}"#, "sn_live_", CREATES).await?;
        println!("| {name} | {size} | {list:.2?} | {create:.2?} |");
    }
    Ok(())
}
