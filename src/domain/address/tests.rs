use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use proptest::prelude::*;

use super::AllowedIps;

fn covers(outer: &[&str], inner: &[&str]) -> bool {
    AllowedIps::parse(outer).unwrap().covers(&AllowedIps::parse(inner).unwrap())
}

#[test]
fn only_the_empty_list_covers_the_empty_list() {
    assert!(covers(&[], &[]));
    assert!(covers(&[], &["::1"]));
    assert!(!covers(&["0.0.0.0/0", "::/0"], &[]));
}

#[test]
fn halves_cover_their_whole() {
    assert!(covers(&["0.0.0.0/1", "128.0.0.0/1"], &["0.0.0.0/0"]));
    assert!(covers(&["::/1", "8000::/1"], &["::/0"]));
    assert!(!covers(&["10.0.0.0/25", "10.0.0.128/26"], &["10.0.0.0/24"]));
}

#[test]
fn a_mapped_range_is_ipv4() {
    assert!(covers(&["::ffff:10.0.0.0/104"], &["10.1.0.0/16"]));
    assert!(!covers(&["::/0"], &["::ffff:10.0.0.1"]));
}

/// Eight addresses at each end of each family, where range arithmetic overflows.
fn blocks() -> [[IpAddr; 8]; 4] {
    let v4 = |first: u32| std::array::from_fn(|n| Ipv4Addr::from(first + n as u32).into());
    let v6 = |first: u128| std::array::from_fn(|n| Ipv6Addr::from(first + n as u128).into());
    [v4(0), v4(u32::MAX - 7), v6(0), v6(u128::MAX - 7)]
}

fn ranges(most: usize) -> impl Strategy<Value = Vec<(usize, u8)>> {
    prop::collection::vec((0..8usize, 0..3u8), 1..=most)
}

proptest! {
    #![proptest_config(crate::seeded::config())]

    #[test]
    fn covering_agrees_with_trying_every_address(outer in ranges(6), inner in ranges(2)) {
        for block in blocks() {
            let list = |ranges: &[(usize, u8)]| {
                let range = |&(index, host_bits): &(usize, u8)| {
                    let bits = IpNet::from(block[index]).prefix_len() - host_bits;
                    IpNet::new(block[index], bits).unwrap().trunc()
                };
                AllowedIps(ranges.iter().map(range).collect())
            };
            let (outer, inner) = (list(&outer), list(&inner));
            let expected = block.iter().all(|&it| outer.contains(it) || !inner.contains(it));
            prop_assert_eq!(outer.covers(&inner), expected, "{:?} over {:?}", outer, inner);
        }
    }
}
