//! A key's requests within one window: a sliding log, in which those that are close together share an entry.

use std::collections::VecDeque;

use crate::domain::{RateLimit, RateStatus};

pub const SECOND: i64 = 1_000_000;
/// A request counts for up to this part of a window too long, and a log has about as many entries.
pub const SLOTS: i64 = 100;

/// Times are in microseconds.
#[derive(Debug, Default)]
pub struct Window {
    total: i64,
    /// When the last of some requests came, and how many they are. Oldest first. They do not depend on
    /// the window's length, so that changing a limit does not start its count anew.
    entries: VecDeque<(i64, i64)>,
    length: i64,
}

/// A [`RateStatus`] that can be told at a later time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Standing {
    pub limit: i64,
    pub remaining: i64,
    pub resets_at: i64,
}

impl Standing {
    pub fn at(self, now: i64) -> RateStatus {
        let reset = ((self.resets_at - now + SECOND - 1) / SECOND).max(1);
        let [limit, remaining, reset] =
            [self.limit, self.remaining, reset].map(|it| it.try_into().unwrap_or(0));
        RateStatus { limit, remaining, reset }
    }

    pub fn tightest(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().min_by_key(|it| (it.remaining, -it.resets_at)).unwrap_or_default()
    }
}

impl Window {
    pub fn hold_to(&mut self, limit: RateLimit, now: i64) {
        self.length = limit.window_seconds * SECOND;
        self.advance(now);
    }

    /// Returns whether any request still counts.
    pub fn advance(&mut self, now: i64) -> bool {
        while let Some((_, count)) = self.entries.pop_front_if(|entry| entry.0 + self.length <= now)
        {
            self.total -= count;
        }
        self.total > 0
    }

    pub fn add(&mut self, now: i64) {
        let slot = (self.length / SLOTS).max(1);
        match self.entries.back_mut().filter(|last| last.0 / slot >= now / slot) {
            Some(last) => *last = (last.0.max(now), last.1 + 1),
            None => self.entries.push_back((now, 1)),
        }
        self.total += 1;
    }

    /// Takes out a request that came at `taken_at` or soon after. One that may have lapsed frees nothing.
    pub fn remove(&mut self, taken_at: i64, now: i64) {
        let position = self.entries.partition_point(|entry| entry.0 < taken_at);
        let Some(entry) = self.entries.get_mut(position).filter(|_| taken_at + self.length > now)
        else {
            return;
        };
        (entry.1, self.total) = (entry.1 - 1, self.total - 1);
        self.entries.retain(|entry| entry.1 > 0);
    }

    pub fn standing(&self, limit: RateLimit) -> Standing {
        // A limit that was lowered is exceeded, and then the oldest entry alone makes no room.
        let mut left = self.total;
        let makes_room = self.entries.iter().find(|entry| {
            left -= entry.1;
            left < limit.requests
        });
        let remaining = (limit.requests - self.total).max(0);
        Standing {
            limit: limit.requests,
            remaining,
            resets_at: makes_room.map_or(0, |it| it.0 + self.length),
        }
    }
}

#[cfg(test)]
mod tests;
