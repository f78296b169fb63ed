//! The faults. Each is healed before the next begins.

use std::time::Duration;

use nix::sys::signal::Signal;
use sea_orm::{ConnectionTrait, TransactionTrait};
use tokio::time::sleep;

use super::{
    history::{Kind, Span},
    load::{REPLICAS, Route},
    rig::Rig,
};
use crate::support::{Link, eventually};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// `kill -9` at any moment, which is often between a commit and its answer.
    Kill,
    /// `kill -9` while a transaction has made its change and not yet its audit event.
    KillInWrite,
    /// SIGSTOP for several leases, then SIGCONT.
    Pause,
    Cut(Link),
    /// PostgreSQL is stopped with this signal and started again.
    Restart(Signal),
    /// PgBouncer is killed and started again.
    KillPooler,
    /// The primary crashes for good, and its standby is promoted.
    Failover,
    FullDisk,
}

impl Rig {
    pub async fn inject(&mut self, fault: Fault) {
        let victim = self.random.usize(..REPLICAS);
        // On either side of the two seconds after which a read is given up.
        let length = Duration::from_millis(self.random.u64(1000..3000));
        let start = self.load.recorder.now();
        *self.load.victim.lock().unwrap() = Some(victim);
        match fault {
            Fault::Kill => self.replace(victim).await,
            Fault::KillInWrite => self.kill_in_write(victim).await,
            Fault::Pause => {
                self.servers[victim].signal(Signal::SIGSTOP);
                sleep(length).await;
                self.servers[victim].signal(Signal::SIGCONT);
            }
            Fault::Cut(link) => {
                self.relays[victim].set(link);
                sleep(length).await;
                self.relays[victim].set(Link::Open);
            }
            Fault::Restart(signal) => {
                let cluster = self.cluster.as_mut().unwrap();
                tokio::task::block_in_place(|| cluster.stop(signal));
                sleep(length / 2).await;
                cluster.start().await;
            }
            Fault::KillPooler => {
                let pooler = self.pooler.as_mut().unwrap();
                pooler.kill();
                sleep(length / 2).await;
                pooler.run(self.cluster.as_ref().unwrap()).await;
            }
            Fault::Failover => {
                tokio::task::block_in_place(|| self.cluster = None);
                sleep(length / 2).await;
                let standby = self.standby.take().unwrap();
                tokio::task::block_in_place(|| standby.promote());
                let database = &mut self.deployment.database;
                database.url = format!("{}/{}", standby.url(), database.name());
                self.cluster = Some(standby);
            }
            Fault::FullDisk => self.fill_disk(length).await,
        }
        self.await_ready().await;
        *self.load.victim.lock().unwrap() = None;
        let span = Span { start, end: self.load.recorder.now() };
        self.load.recorder.history().faults.push((fault, span));
    }

    /// Holds up all audit events, and kills the victim once a change that it published waits there.
    async fn kill_in_write(&mut self, victim: usize) {
        let mut writer = self.writer(Route::Only(victim));
        let mut trial = None;
        eventually("there is something to take away", async || {
            // It has an organization of its own, so it queues behind no other writer.
            trial = writer.prepare(Kind::Suspend).await;
            trial.is_some()
        })
        .await;
        let database = &self.deployment.database;
        let connection = database.connect().await;
        let holder = connection.begin().await.unwrap();
        holder.execute_unprepared("LOCK TABLE audit_events IN SHARE MODE").await.unwrap();
        let waiting = format!(
            "pg_stat_activity JOIN pg_locks USING (pid) \
             WHERE application_name = 'replica-{victim}' AND relation = 'changes'::regclass \
             AND wait_event_type = 'Lock' AND query LIKE 'INSERT INTO \"audit_events\"%'"
        );
        self.load.checks.spawn(async move { writer.withdraw(trial.unwrap()).await });
        eventually("a change waits", async || database.count(&waiting).await > 0).await;
        self.servers[victim].signal(Signal::SIGKILL);
        holder.rollback().await.unwrap();
        self.replace(victim).await;
    }

    /// Writes go on until the log has used the room that it had, so this waits for one to fail.
    async fn fill_disk(&self, length: Duration) {
        let failures = || -> usize {
            self.servers.iter().map(|server| server.log().matches("disk is full").count()).sum()
        };
        let (disk, before) = (self.disk.as_ref().unwrap(), failures());
        disk.fill();
        eventually("a write finds the disk full", async || failures() > before).await;
        sleep(length).await;
        disk.free();
    }
}
