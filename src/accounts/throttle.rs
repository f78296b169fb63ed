//! Limits password guesses for each account and each address. The counts are in the database, so
//! they hold across replicas and restarts.

use std::{net::IpAddr, time::Duration};

use ipnet::IpNet;

use crate::{
    domain::{ApiError, Digest, Email, Timestamp},
    store::{Store, StoreError, Transaction},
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
    /// Counts the attempt, or gives the 429. An email counts alike whether or not it has an account.
    pub async fn begin(
        store: &Store,
        email: Option<&Email>,
        ip: Option<IpAddr>,
    ) -> Result<Self, ApiError> {
        // Text that is no email address may be a password in the wrong field, so it is not used.
        let account = hex::encode(Digest::of(email.map_or("", Email::as_str)).0);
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

fn network(ip: IpAddr) -> String {
    let network = IpNet::new(ip, IPV6_NETWORK_BITS);
    network.map_or_else(|_| ip.to_string(), |network| network.trunc().to_string())
}
