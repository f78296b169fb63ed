//! Bounds the memory that bodies hold while the rest of them is still to arrive.

use tokio::sync::{Semaphore, SemaphorePermit};

/// What a body may hold without drawing on a budget, so that a flood never stops ordinary calls.
const FREE_BYTES: usize = 8 << 10;
const SERVICE_BYTES: usize = 64 << 20;
const PUBLIC_BYTES: usize = 16 << 20;

/// Whose budget a body draws on. They are apart so that strangers cannot starve the checks.
#[derive(Debug, Clone, Copy)]
pub enum Sender {
    /// A check whose service token has been verified.
    Service,
    Public,
}

#[derive(Debug)]
pub struct BodyBudget {
    service: Semaphore,
    public: Semaphore,
}

/// One body's part of a budget, given back when this is dropped.
pub struct Share<'a> {
    budget: &'a Semaphore,
    held: Option<SemaphorePermit<'a>>,
}

impl Default for BodyBudget {
    fn default() -> Self {
        Self { service: Semaphore::new(SERVICE_BYTES), public: Semaphore::new(PUBLIC_BYTES) }
    }
}

impl BodyBudget {
    pub fn share(&self, sender: Sender) -> Share<'_> {
        let budget = match sender {
            Sender::Service => &self.service,
            Sender::Public => &self.public,
        };
        Share { budget, held: None }
    }
}

impl Share<'_> {
    /// Whether there is room for this body to hold `bytes` in all.
    pub fn grow_to(&mut self, bytes: usize) -> bool {
        let held = self.held.as_ref().map_or(0, SemaphorePermit::num_permits);
        let more = u32::try_from(bytes.saturating_sub(FREE_BYTES + held)).unwrap_or(u32::MAX);
        if more == 0 {
            return true;
        }
        let Ok(permit) = self.budget.try_acquire_many(more) else { return false };
        match &mut self.held {
            Some(held) => held.merge(permit),
            None => self.held = Some(permit),
        }
        true
    }
}
