//! Client addresses and ranges. An IPv4-mapped IPv6 address is its IPv4 form everywhere.

use std::{
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use http::HeaderMap;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{InvalidValue, headers::FORWARDED_FOR};

const MAPPED_PREFIX_BITS: u8 = 96;

/// Reads one address.
pub fn parse_address(text: &str) -> Result<IpAddr, InvalidValue> {
    let address = text.trim().parse::<IpAddr>();
    address.map(|address| address.to_canonical()).map_err(|_| {
        InvalidValue("must be one IPv4 or IPv6 address, such as 198.51.100.7".to_owned())
    })
}

/// Reads an address or a CIDR range.
pub fn parse_range(text: &str) -> Result<IpNet, InvalidValue> {
    let invalid =
        || InvalidValue("must be an address or a CIDR range, such as 198.51.100.0/24".to_owned());
    let Some((address, bits)) = text.split_once('/') else {
        return parse_address(text).map(IpNet::from).map_err(|_| invalid());
    };
    // The standard parser refuses leading zeros, which some tools read as octal.
    let address: IpAddr = address.trim().parse().map_err(|_| invalid())?;
    let mut bits: u8 = bits.trim().parse().map_err(|_| invalid())?;
    if address.to_canonical() != address {
        bits = bits.checked_sub(MAPPED_PREFIX_BITS).ok_or_else(invalid)?;
    }
    let range = IpNet::new(address.to_canonical(), bits).map_err(|_| invalid())?;
    // A slip in the prefix length would otherwise open a far larger network without a word.
    if range != range.trunc() {
        let (network, address) = (range.trunc(), range.addr());
        return Err(InvalidValue(format!(
            "does not start its range: write {network} for the network, or {address} for one address"
        )));
    }
    Ok(range)
}

/// Where a key may be used from. Empty means anywhere.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Vec<String>", into = "Vec<String>")]
#[cfg_attr(feature = "engine", derive(utoipa::ToSchema), schema(value_type = Vec<String>, max_items = 100, examples("198.51.100.0/24")))]
pub struct AllowedIps(Box<[IpNet]>);

impl AllowedIps {
    pub const MAX_ENTRIES: usize = 100;

    pub fn parse<T: AsRef<str>>(entries: &[T]) -> Result<Self, InvalidValue> {
        if entries.len() > Self::MAX_ENTRIES {
            return Err(InvalidValue(format!("must have at most {} entries", Self::MAX_ENTRIES)));
        }
        let mut ranges = Vec::new();
        for (position, entry) in (1..).zip(entries) {
            let range = parse_range(entry.as_ref())
                .map_err(|problem| InvalidValue(format!("entry {position} {problem}")))?;
            if !ranges.contains(&range) {
                ranges.push(range);
            }
        }
        Ok(Self(ranges.into()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(&address.to_canonical()))
    }

    /// Whether every address open to `other` is open to this list too.
    pub fn covers(&self, other: &Self) -> bool {
        let merged = IpNet::aggregate(&self.0.to_vec());
        let is_covered = |inner: &IpNet| merged.iter().any(|outer| outer.contains(inner));
        self.is_empty() || (!other.is_empty() && other.0.iter().all(is_covered))
    }

    /// The entries as people write them: a single address has no prefix length.
    pub fn entries(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|range| {
            if range.prefix_len() == range.max_prefix_len() {
                range.addr().to_string()
            } else {
                range.to_string()
            }
        })
    }
}

impl TryFrom<Vec<String>> for AllowedIps {
    type Error = InvalidValue;

    fn try_from(entries: Vec<String>) -> Result<Self, InvalidValue> {
        Self::parse(&entries)
    }
}

impl From<AllowedIps> for Vec<String> {
    fn from(list: AllowedIps) -> Self {
        list.entries().collect()
    }
}

/// The proxies whose `X-Forwarded-For` is believed. Parsed from a comma-separated list of
/// addresses and CIDR ranges; by default there are none.
#[derive(Debug, Clone, Default)]
pub struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    /// Whether `peer` is one of the proxies.
    pub fn contains(&self, peer: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(&peer.to_canonical()))
    }

    /// The nearest address that is not a trusted proxy, or `None` if a proxy garbled it.
    ///
    /// `X-Forwarded-For` is read from the right: its left end is whatever the client sent.
    pub fn client_address(&self, peer: IpAddr, headers: &HeaderMap) -> Option<IpAddr> {
        let lines = headers.get_all(FORWARDED_FOR).into_iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
        let mut address = peer.to_canonical();
        while self.contains(address) {
            let Some(hop) = hops.next() else { break };
            let hop = str::from_utf8(hop).ok()?.trim();
            let with_port = || hop.parse().map(|socket: SocketAddr| socket.ip());
            address = hop.parse().or_else(|_| with_port()).ok()?.to_canonical();
        }
        Some(address)
    }
}

impl FromStr for TrustedProxies {
    type Err = InvalidValue;

    fn from_str(list: &str) -> Result<Self, InvalidValue> {
        let entries = list.split([',', ' ']).filter(|entry| !entry.is_empty());
        entries.map(parse_range).collect::<Result<_, _>>().map(Self)
    }
}

#[cfg(test)]
mod tests;
