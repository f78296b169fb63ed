//! A pool of connections that can start afresh, on whichever server is the primary by then.

use std::{fmt, sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use sea_orm::{DatabaseConnection, DbBackend, DbErr, sqlx::postgres::PgConnectOptions};

use super::{
    postgres::{Primary, Route},
    sql::Limits,
};

pub struct Pool {
    current: ArcSwapOption<Connections>,
    postgres: Option<Postgres>,
    /// The longest that one statement may take.
    pub timeout: Duration,
}

struct Postgres {
    primary: Arc<Primary>,
    size: u32,
    limits: Limits,
}

/// The pool's connections between two renewals.
#[derive(Debug)]
pub struct Connections {
    pub all: DatabaseConnection,
    route: Option<Route>,
}

impl Connections {
    pub fn is_pooled(&self) -> bool {
        self.route.as_ref().is_some_and(|route| route.is_pooled)
    }
}

impl Postgres {
    fn connections(&self, options: PgConnectOptions) -> Arc<Connections> {
        let (all, route) = self.primary.connections(options, self.size, self.limits);
        Arc::new(Connections { all, route: Some(route) })
    }
}

impl Pool {
    pub fn sqlite(all: DatabaseConnection, timeout: Duration) -> Arc<Self> {
        let current = ArcSwapOption::from_pointee(Connections { all, route: None });
        Arc::new(Self { current, postgres: None, timeout })
    }

    pub fn postgres(
        primary: &Arc<Primary>,
        options: &PgConnectOptions,
        size: u32,
        limits: Limits,
    ) -> Arc<Self> {
        let postgres = Postgres { primary: primary.clone(), size, limits };
        let current = ArcSwapOption::new(Some(postgres.connections(options.clone())));
        Arc::new(Self { current, postgres: Some(postgres), timeout: limits.statement })
    }

    pub fn backend(&self) -> DbBackend {
        if self.postgres.is_some() { DbBackend::Postgres } else { DbBackend::Sqlite }
    }

    pub async fn connections(&self) -> Result<Arc<Connections>, DbErr> {
        let route = self.postgres.as_ref().map(|it| it.primary.route());
        let usable = || self.current.load_full().filter(|it| it.route == route);
        if let Some(connections) = usable() {
            return Ok(connections);
        }
        let postgres = self.postgres.as_ref().ok_or_else(|| DbErr::Custom("no pool".to_owned()))?;
        let found = postgres.primary.find_again().await;
        let fresh = postgres.connections(found.map_err(|why| DbErr::Custom(why.to_string()))?);
        // Of those who waited for one search, the first makes the connections for all.
        let is_same = |it: &&Arc<Connections>| it.route == fresh.route;
        let choose = |known: &Option<_>| known.as_ref().filter(is_same).unwrap_or(&fresh).clone();
        Ok(choose(&self.current.rcu(|known| Some(choose(known)))))
    }

    /// What a transaction must run first.
    pub fn transaction_settings(&self) -> Option<String> {
        self.postgres.as_ref().map(|it| it.primary.transaction_settings(it.limits))
    }

    pub fn note_pooler(&self) {
        self.postgres.iter().for_each(|it| it.primary.note_pooler());
    }

    /// Starts again with no connections. The driver waits for ever on one whose packets vanish, so
    /// without this a network fault could use up the pool for good.
    pub fn renew(&self) {
        if self.postgres.is_some() {
            self.current.store(None);
        }
    }

    /// As [`Self::renew`], unless that has happened since `failed` were taken.
    pub fn renew_after(&self, failed: &Arc<Connections>) {
        if self.postgres.is_some() {
            self.current.compare_and_swap(&Some(failed.clone()), None);
        }
    }

    pub async fn close(&self) {
        if let Some(connections) = self.current.load_full() {
            _ = connections.all.close_by_ref().await;
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
