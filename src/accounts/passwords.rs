//! Argon2id, off the async threads and a few at a time, so that sign-ins cannot crowd out checks.

use std::{
    sync::{Arc, LazyLock},
    thread,
};

use argon2::{Argon2, PasswordHasher, PasswordVerifier, password_hash::phc};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::domain::{ApiError, Password, PasswordHash, fold_password};

/// Past this many waiting for a permit, more are refused.
const MAX_WAITING: usize = 64;

static WAITING: Semaphore = Semaphore::const_new(MAX_WAITING);
static RUNNING: LazyLock<Semaphore> = LazyLock::new(|| {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    Semaphore::new((cores / 2).clamp(1, 4))
});

/// The right to hash. A hash that outlives its request keeps the permit until it is done.
pub struct Permit(Arc<SemaphorePermit<'static>>);

pub async fn permit() -> Result<Permit, ApiError> {
    let busy = || ApiError::rate_limited("Too many passwords are being checked. Try again.", 1);
    let _place = WAITING.try_acquire().map_err(|_| busy())?;
    RUNNING.acquire().await.map(|permit| Permit(Arc::new(permit))).map_err(|_| busy())
}

impl Permit {
    pub async fn hash(&self, password: Password) -> Result<PasswordHash, ApiError> {
        let hash = self.run(password, |bytes| Argon2::default().hash_password(bytes).ok()).await?;
        hash.map(|hash| PasswordHash(hash.to_string())).ok_or_else(ApiError::unavailable)
    }

    /// With no hash to check against it does the same work, so that the time taken tells nothing.
    pub async fn verify(
        &self,
        password: Password,
        hash: Option<&PasswordHash>,
    ) -> Result<bool, ApiError> {
        let Some(hash) = hash.and_then(|hash| phc::PasswordHash::new(&hash.0).ok()) else {
            return self.hash(password).await.map(|_| false);
        };
        self.run(password, move |bytes| Argon2::default().verify_password(bytes, &hash).is_ok())
            .await
    }

    async fn run<T: Send + 'static>(
        &self,
        password: Password,
        work: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let permit = self.0.clone();
        let working = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let normal = SecretString::from(fold_password(password.expose()));
            work(normal.expose_secret().as_bytes())
        });
        working.await.map_err(|_| ApiError::unavailable())
    }
}
