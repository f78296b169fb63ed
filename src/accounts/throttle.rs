//! Limits password guesses for each account and each address. The counts are in the database, so
//! they hold across replicas and restarts.

use std::{net::IpAddr, time::Duration};

use ipnet::IpNet;

use crate::{
    domain::{ApiError, Digest, Email, Timestamp, fold_email},
    store::{Store, StoreError, Transaction, User},
};

const WINDOW: Duration = Duration::from_mins(5);
const FAILURES_PER_ACCOUNT: i64 = 10;
const FAILURES_PER_ADDRESS: i64 = 50;
/// One IPv6 customer commonly holds a whole network of this size.
const IPV6_NETWORK_BITS: u8 = 64;

/// A guess that counts as wrong until it is shown to be right, so that many at once gain nothing.
pub struct Attempt {
    account: String,
    address: Option<String>,
}

impl Attempt {
    /// Counts the attempt, or gives the 429. An email counts alike whether or not it has a `user`,
    /// and its spellings share one count. Two users never do, or one could clear the other's.
    pub async fn begin(
        store: &Store,
        email: Option<&Email>,
        user: Option<&User>,
        ip: Option<IpAddr>,
    ) -> Result<Self, ApiError> {
        let account = match user {
            Some(user) => subject(&user.email),
            // Text that is no email address may be a password in the wrong field, so it is not used.
            None => subject(&fold_email(email.map_or("", Email::as_str))),
        };
        let attempt = Self { account, address: ip.map(network) };
        let limits = [
            Some((&attempt.account, FAILURES_PER_ACCOUNT)),
            attempt.address.as_ref().map(|address| (address, FAILURES_PER_ADDRESS)),
        ];
        let now = Timestamp::now();
        let transaction = store.begin().await?;
        for (subject, limit) in limits.into_iter().flatten() {
            let (attempts, resets_at) = transaction.count_attempt(subject, now + WINDOW).await?;
            if attempts > limit {
                let seconds = resets_at.since(now).as_secs_f64().ceil() as u32;
                let message = "Too many failed sign-ins. Try again later.";
                return Err(ApiError::rate_limited(message, seconds));
            }
        }
        transaction.commit().await?;
        Ok(attempt)
    }

    pub async fn succeed(&self, transaction: &Transaction) -> Result<(), StoreError> {
        transaction.forget_attempts(&self.account).await?;
        match &self.address {
            Some(address) => transaction.refund_attempt(address).await,
            None => Ok(()),
        }
    }
}

/// Forgets the failures of a user who has been given a way in. Those of addresses stay.
pub async fn clear(transaction: &Transaction, user: &User) -> Result<(), StoreError> {
    transaction.forget_attempts(&subject(&user.email)).await
}

fn subject(email: &str) -> String {
    hex::encode(Digest::of(email).0)
}

fn network(ip: IpAddr) -> String {
    let network = IpNet::new(ip, IPV6_NETWORK_BITS);
    network.map_or_else(|_| ip.to_string(), |network| network.trunc().to_string())
}
