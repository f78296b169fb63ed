//! Once a change has returned, no replica allows a request that starts later, whatever fails.
//!
//! `SENDRY_FAULTS_SEED` chooses the faults' order, victims and lengths, and the mix of changes.
//! `SENDRY_FAULTS_REVOCATIONS` is how many keys must be revoked before the run ends.

use std::{env, time::Duration};

use nix::sys::signal::Signal::{SIGINT, SIGQUIT};

use super::{
    checker::Report,
    disk::SmallDisk,
    history::{Answer, Change, Check, History, Kind, Span},
    load::Route::{Any, AroundVictim, Only},
    nemesis::Fault::{
        self, Cut, Failover, FullDisk, Kill, KillInWrite, KillPooler, Pause, Restart,
    },
    rig::Rig,
};
use crate::support::{
    Deployment,
    Link::{Blackhole, Dropping},
    eventually,
};

/// The changes that must succeed after each fault, which also shows that writing has recovered.
const CHANGES_BETWEEN_FAULTS: usize = 12;

fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.trim().parse().expect(name))
}

fn seed() -> u64 {
    setting("SENDRY_FAULTS_SEED", 1)
}

async fn await_changes(rig: &Rig, more: usize) {
    let count = || -> usize {
        let history = rig.load.recorder.history();
        Kind::ALL.iter().map(|&kind| history.acknowledged(kind)).sum()
    };
    let wanted = count() + more;
    eventually("changes succeed", async || count() >= wanted).await;
}

async fn await_every_kind(rig: &Rig) {
    while Kind::ALL.iter().any(|&kind| rig.load.recorder.history().acknowledged(kind) == 0) {
        await_changes(rig, 1).await;
        let surprise = rig.load.recorder.history().surprises.first().cloned();
        assert_eq!(surprise, None);
    }
}

/// Goes through all of `faults`, again and again until there were enough revocations.
async fn run(rig: &mut Rig, faults: &mut [Fault]) -> History {
    let revocations = setting("SENDRY_FAULTS_REVOCATIONS", 20) as usize;
    rig.start_load(&[Any, AroundVictim].repeat(4));
    await_every_kind(rig).await;
    loop {
        rig.random.shuffle(faults);
        for &fault in &*faults {
            rig.inject(fault).await;
            await_changes(rig, CHANGES_BETWEEN_FAULTS).await;
        }
        if rig.load.recorder.history().acknowledged(Kind::Revoke) >= revocations {
            break;
        }
    }
    let (history, report) = rig.finish().await;
    println!("seed {}, {:.0?}\n{report}", seed(), rig.load.recorder.now());
    report.assert_clean();
    assert!(report.checks_after_change >= 3 * revocations);
    history
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn holds_on_postgres() {
    let faults = &mut [
        Kill,
        KillInWrite,
        Pause,
        Cut(Dropping),
        Cut(Blackhole),
        Restart(SIGINT),
        Restart(SIGQUIT),
    ];
    let history = run(&mut Rig::on_postgres(seed()).await, faults).await;
    assert!(history.changes.iter().any(|change| !change.is_acknowledged));
    assert!(history.checks.iter().any(|check| check.answer == Answer::Unavailable));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs and PgBouncer"]
async fn holds_behind_a_pooler() {
    let faults = &mut [Kill, Pause, Cut(Blackhole), KillPooler, Restart(SIGQUIT)];
    run(&mut Rig::behind_a_pooler(seed()).await, faults).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn holds_through_a_failover_to_a_synchronous_standby() {
    let mut rig = Rig::with_a_standby(seed()).await;
    rig.start_load(&[Any; 8]);
    await_every_kind(&rig).await;
    rig.inject(Failover).await;
    await_changes(&rig, 3 * CHANGES_BETWEEN_FAULTS).await;
    let (history, report) = rig.finish().await;
    report.assert_clean();
    assert!(history.checks.iter().any(|check| check.answer == Answer::Unavailable));
}

#[tokio::test(flavor = "multi_thread")]
async fn holds_on_sqlite() {
    run(&mut Rig::on_sqlite(seed(), None).await, &mut [Kill, Pause]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the right to mount a tmpfs"]
async fn holds_on_a_disk_that_fills() {
    run(&mut Rig::on_sqlite(seed(), Some(SmallDisk::mount())).await, &mut [FullDisk, Kill]).await;
}

/// A process reads the lease once, at its start. One that starts while it is 0 does not wait.
#[tokio::test(flavor = "multi_thread")]
async fn the_checker_reports_stale_allows_when_the_writer_does_not_wait() {
    let mut rig = Rig::start(Deployment::new().await, Vec::new(), seed()).await;
    rig.deployment.database.execute("UPDATE feed SET lease_ms = 0").await;
    rig.replace(0).await;
    rig.start_load(&[Only(0); 2]);
    await_every_kind(&rig).await;
    let is_caught =
        async || !Report::of_history(&rig.load.recorder.history()).stale_allows.is_empty();
    eventually("a stale allow is seen", is_caught).await;
    let (_, report) = rig.finish().await;
    println!("{report}");
    assert!(!report.stale_allows.is_empty());
    Report { stale_allows: Vec::new(), ..report }.assert_clean();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_checker_reports_lost_changes_missing_events_and_broken_limits() {
    let mut rig = Rig::start(Deployment::new().await, Vec::new(), seed()).await;
    let mut writer = rig.writer(Any);
    for kind in Kind::ALL {
        let trial = writer.prepare(kind).await.unwrap();
        writer.withdraw(trial).await;
    }
    writer.crowd_a_free_plan().await.unwrap();
    let (history, report) = rig.finish().await;
    report.assert_clean();

    for damage in [
        "UPDATE api_keys SET revoked_at = NULL",
        "DELETE FROM audit_events WHERE action = 'sessions:end'",
        "DELETE FROM key_secrets WHERE key_id IN (SELECT id FROM api_keys WHERE tenure = 1)",
        "UPDATE api_keys SET org_id = (SELECT id FROM orgs WHERE plan = 'free') WHERE tenure = 1",
        "UPDATE orgs SET key_count = (SELECT count(*) FROM api_keys WHERE org_id = orgs.id)",
    ] {
        rig.deployment.database.execute(damage).await;
    }
    let (_, report) = rig.finish().await;
    assert_eq!((report.stale_allows.len(), report.lost_grants.len()), (1, 1), "{report:?}");
    assert_eq!(report.over_limit.len(), 1);
    let named = |change: &&Change| report.unaudited.contains(&change.subject);
    let kinds: Vec<Kind> = history.changes.iter().filter(named).map(|it| it.kind).collect();
    assert_eq!(kinds, [Kind::Revoke, Kind::Transfer, Kind::SignOut]);
}

#[test]
fn a_check_that_overlaps_a_change_or_follows_an_unanswered_one_may_go_either_way() {
    let span =
        |start, end| Span { start: Duration::from_secs(start), end: Duration::from_secs(end) };
    let recorder = super::history::Recorder::start();
    let grant = recorder.grant("token");
    for (is_acknowledged, check, answer, found) in [
        (true, span(1000, 1001), Answer::Denied, (0, 1)),
        (true, span(1000, 1011), Answer::Denied, (0, 0)),
        (true, span(1019, 1030), Answer::Allowed, (0, 0)),
        (true, span(1021, 1022), Answer::Allowed, (1, 0)),
        (true, span(1021, 1022), Answer::Unavailable, (0, 0)),
        (false, span(1021, 1022), Answer::Allowed, (0, 0)),
        (false, span(1021, 1022), Answer::Denied, (0, 0)),
    ] {
        let mut history = recorder.history().clone();
        let (kind, subject, replica) = (Kind::Revoke, String::new(), 0);
        let span = span(1010, 1020);
        history.changes.push(Change { grant, kind, subject, replica, span, is_acknowledged });
        history.checks.push(Check { grant, replica, span: check, answer });
        let report = Report::of_history(&history);
        assert_eq!((report.stale_allows.len(), report.lost_grants.len()), found, "{history:?}");
    }
}
