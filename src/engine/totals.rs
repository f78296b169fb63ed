//! One key's requests in one hour, as this process has counted them.

use std::{net::IpAddr, sync::Arc};

use serde::Serializer;
use smallvec::SmallVec;
use smol_str::SmolStr;

use super::stats::ActionStats;
use crate::domain::Timestamp;

const MAX_ADDRESSES: usize = 20;
/// The first addresses of an hour stay, so that a flood of others cannot hide them.
const KEPT_ADDRESSES: usize = 10;

/// One request of a key.
#[derive(Clone, Copy)]
pub struct Use<'a> {
    pub action: &'a ActionStats,
    /// The error code, if it was denied.
    pub denial: Option<&'a SmolStr>,
    pub at: Timestamp,
    pub ip: Option<IpAddr>,
    pub is_dead_secret: bool,
    /// It is a denial that takes the place of an allow.
    pub retracts: bool,
}

#[derive(Debug, Clone)]
pub struct Totals {
    pub serial: i64,
    pub is_dead_secret: bool,
    pub last_used_at: Timestamp,
    pub last_ip: Option<IpAddr>,
    pub is_queued: bool,
    hour: Timestamp,
    /// An action's number, with its allowed and denied counts.
    counts: SmallVec<[(u32, u32, u32); 10]>,
    denials: Vec<(SmolStr, u32)>,
    /// An action's number, with how many allows to take back that were counted elsewhere.
    retracted: Vec<(u32, u32)>,
    /// Each with its first and last use, in milliseconds of the hour, and its count.
    addresses: SmallVec<[(IpAddr, u32, u32, u32); 1]>,
}

impl Totals {
    pub fn new(serial: i64, first: Use<'_>) -> Self {
        Self {
            serial,
            is_dead_secret: first.is_dead_secret,
            last_used_at: first.at,
            last_ip: None,
            is_queued: false,
            hour: first.at.start_of_hour(),
            counts: SmallVec::new(),
            denials: Vec::new(),
            retracted: Vec::new(),
            addresses: SmallVec::new(),
        }
    }

    pub fn can_hold(&self, request: Use<'_>) -> bool {
        request.at.start_of_hour() <= self.hour && request.is_dead_secret == self.is_dead_secret
    }

    pub fn add(&mut self, Use { action, denial, at, ip, retracts, .. }: Use<'_>) {
        let ip = ip.filter(|_| !retracts);
        if retracts {
            self.retract(action.number);
        }
        let (allowed, denied) = (u32::from(denial.is_none()), u32::from(denial.is_some()));
        match self.counts.iter_mut().find(|count| count.0 == action.number) {
            Some(count) => {
                *count = (count.0, count.1.saturating_add(allowed), count.2.saturating_add(denied));
            }
            None => self.counts.push((action.number, allowed, denied)),
        }
        if let Some(code) = denial {
            add_one(&mut self.denials, code);
        }
        self.last_used_at = self.last_used_at.max(at);
        if let Some(ip) = ip {
            self.last_ip = Some(ip);
            self.add_address(ip, ((self.last_used_at.micros() - self.hour.micros()) / 1000) as u32);
        }
    }

    fn retract(&mut self, action: u32) {
        match self.counts.iter_mut().find(|count| count.0 == action && count.1 > 0) {
            Some(count) => count.1 -= 1,
            None => add_one(&mut self.retracted, &action),
        }
    }

    fn add_address(&mut self, ip: IpAddr, millis: u32) {
        let new = (ip, millis, millis, 1);
        if let Some((_, _, last, count)) = self.addresses.iter_mut().find(|it| it.0 == ip) {
            (*last, *count) = (millis, count.saturating_add(1));
        } else if self.addresses.len() < MAX_ADDRESSES {
            self.addresses.push(new);
        } else if let Some(oldest) =
            self.addresses.iter_mut().skip(KEPT_ADDRESSES).min_by_key(|it| it.2)
        {
            *oldest = new;
        }
    }

    pub fn counts_json(&self, actions: &[Arc<ActionStats>]) -> String {
        object(self.counts.iter().filter_map(|&(number, allowed, denied)| {
            Some((&actions.get(number as usize)?.name, (allowed, denied)))
        }))
    }

    pub fn retracted_json(&self, actions: &[Arc<ActionStats>]) -> Option<String> {
        let named =
            |&(number, count): &(u32, u32)| Some((&actions.get(number as usize)?.name, count));
        (!self.retracted.is_empty()).then(|| object(self.retracted.iter().filter_map(named)))
    }

    pub fn denials_json(&self) -> Option<String> {
        (!self.denials.is_empty())
            .then(|| object(self.denials.iter().map(|(code, count)| (code, count))))
    }

    pub fn addresses_json(&self) -> Option<String> {
        self.last_ip.and_then(|_| serde_json::to_string(self.addresses.as_slice()).ok())
    }
}

fn add_one<T: Clone + PartialEq>(counts: &mut Vec<(T, u32)>, name: &T) {
    match counts.iter_mut().find(|(known, _)| known == name) {
        Some((_, count)) => *count = count.saturating_add(1),
        None => counts.push((name.clone(), 1)),
    }
}

fn object<'a>(entries: impl Iterator<Item = (&'a SmolStr, impl serde::Serialize)>) -> String {
    let mut json = Vec::with_capacity(64);
    _ = serde_json::Serializer::new(&mut json).collect_map(entries);
    String::from_utf8(json).unwrap_or_default()
}
