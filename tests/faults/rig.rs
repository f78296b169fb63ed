//! Three server processes on one database, and a run of load and faults against them.

use std::sync::{Arc, atomic::Ordering::SeqCst};

use fastrand::Rng;
use futures_util::future::join_all;
use nix::sys::signal::Signal;
use tempfile::TempDir;
use tokio::task::JoinSet;

use super::{
    checker::Report,
    disk::SmallDisk,
    history::{Answer, History, Recorder},
    load::{Load, REPLICAS, Route, Writer},
};
use crate::support::{Cluster, Database, Deployment, Pooler, Relay, Server, eventually};

const READERS_PER_REPLICA: usize = 2;
/// A crash of this server loses the last seconds of commits, unless the client asks for better.
const CARELESS: &str = "synchronous_commit = off\nwal_writer_delay = 10s";

pub struct Rig {
    pub load: Arc<Load>,
    pub servers: Vec<Server>,
    /// On PostgreSQL, one for each replica.
    pub relays: Vec<Relay>,
    pub deployment: Deployment,
    pub cluster: Option<Cluster>,
    pub standby: Option<Cluster>,
    pub pooler: Option<Pooler>,
    pub disk: Option<SmallDisk>,
    pub random: Rng,
    clients: JoinSet<()>,
}

impl Rig {
    pub async fn on_postgres(seed: u64) -> Self {
        let mut cluster = Cluster::create(CARELESS);
        cluster.start().await;
        let database = Database::postgres(&cluster.url()).await;
        let relays = join_all((0..REPLICAS).map(|_| Relay::to(&database.url))).await;
        let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
        Self { cluster: Some(cluster), ..Self::start(deployment, relays, seed).await }
    }

    /// The replicas share a few sessions, by way of PgBouncer in transaction mode.
    pub async fn behind_a_pooler(seed: u64) -> Self {
        let cluster = Cluster::running(CARELESS).await;
        let database = Database::postgres(&cluster.url()).await;
        let pooler = Pooler::start(&cluster, "pool_mode = transaction").await;
        let url = pooler.url_of(&database);
        let relays = join_all((0..REPLICAS).map(|_| Relay::to(&url))).await;
        let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
        Self {
            cluster: Some(cluster),
            pooler: Some(pooler),
            ..Self::start(deployment, relays, seed).await
        }
    }

    /// The replicas' URL names a primary and its synchronous standby.
    pub async fn with_a_standby(seed: u64) -> Self {
        let cluster = Cluster::running(CARELESS).await;
        let database = Database::postgres(&cluster.url()).await;
        let standby = cluster.synchronous_standby().await;
        let database = database.with_host(standby.port);
        let deployment = Deployment::on(database, TempDir::new().unwrap()).await;
        let rig = Self::start(deployment, Vec::new(), seed).await;
        Self { cluster: Some(cluster), standby: Some(standby), ..rig }
    }

    pub async fn on_sqlite(seed: u64, disk: Option<SmallDisk>) -> Self {
        let folder = TempDir::new().unwrap();
        let database = Database::sqlite(disk.as_ref().map_or(folder.path(), SmallDisk::path));
        Self { disk, ..Self::start(Deployment::on(database, folder).await, Vec::new(), seed).await }
    }

    pub async fn start(deployment: Deployment, relays: Vec<Relay>, seed: u64) -> Self {
        let (home, away) = (deployment.org("enterprise").await, deployment.org("enterprise").await);
        let owner = deployment.user(&[(&home, "owner"), (&away, "owner")]).await;
        let servers = join_all((0..REPLICAS).map(|at| serve(&deployment, &relays, at))).await;
        let load = Load {
            recorder: Recorder::start(),
            replicas: servers
                .iter()
                .map(|server| Some(server.anonymous()))
                .collect::<Vec<_>>()
                .into(),
            victim: None.into(),
            is_over: false.into(),
            checks: Default::default(),
            admin_token: deployment.service(true).await,
            owner: servers[0].sign_in(&owner).await,
            away,
        };
        load.recorder.grant(&load.owner);
        let (load, random, clients) = (Arc::new(load), Rng::with_seed(seed), JoinSet::new());
        Self {
            load,
            servers,
            relays,
            deployment,
            cluster: None,
            standby: None,
            pooler: None,
            disk: None,
            random,
            clients,
        }
    }

    pub fn writer(&mut self, route: Route) -> Writer {
        Writer { load: self.load.clone(), route, random: self.random.fork() }
    }

    /// Starts the readers, and one writer for each route.
    pub fn start_load(&mut self, routes: &[Route]) {
        for replica in (0..REPLICAS * READERS_PER_REPLICA).map(|reader| reader % REPLICAS) {
            self.clients.spawn(self.load.clone().read(replica, self.random.fork()));
        }
        for &route in routes {
            let writer = self.writer(route);
            self.clients.spawn(writer.write());
        }
    }

    /// Kills the replica if it still runs, and starts another in its place.
    pub async fn replace(&mut self, replica: usize) {
        self.servers[replica].signal(Signal::SIGKILL);
        self.load.replicas.write().unwrap()[replica] = None;
        self.servers[replica] = serve(&self.deployment, &self.relays, replica).await;
        self.load.replicas.write().unwrap()[replica] = Some(self.servers[replica].anonymous());
    }

    pub async fn await_ready(&self) {
        for server in &self.servers {
            let is_ready = async || server.anonymous().get("/readyz").await.status == 200;
            eventually("the replica is ready again", is_ready).await;
        }
    }

    /// Stops the load, and asks about every grant once more: an old replica, for what its cache
    /// missed, and a new one, for what the database lost.
    pub async fn finish(&mut self) -> (History, Report) {
        self.load.is_over.store(true, SeqCst);
        std::mem::take(&mut self.clients).join_all().await;
        self.load.checks.close();
        self.load.checks.wait().await;
        self.replace(0).await;
        let (load, grants) = (&self.load, self.load.recorder.history().grants.len());
        let sweep = async |replica| {
            for grant in 0..grants {
                let is_answered = async || {
                    matches!(load.check(replica, grant).await, Answer::Allowed | Answer::Denied)
                };
                eventually("the replica answers", is_answered).await;
            }
        };
        join_all((0..REPLICAS).map(sweep)).await;
        let history = load.recorder.history().clone();
        let report = Report::of(&history, &self.deployment.database).await;
        (history, report)
    }
}

async fn serve(deployment: &Deployment, relays: &[Relay], replica: usize) -> Server {
    let mut command = deployment.command(&["serve"]);
    if let Some(relay) = relays.get(replica) {
        let url = format!("{}?application_name=replica-{replica}", relay.url);
        command.env("SENDRY_AUTHZ_DATABASE_URL", url);
    }
    deployment.serve_with(command).await
}
