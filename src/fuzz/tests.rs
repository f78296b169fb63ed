//! Runs each check over its saved inputs, and over seeded mutations of them.

use std::{fs, panic, path::Path};

const MUTATIONS: usize = 1000;

fn saved_inputs(target: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/fuzz").join(target);
    let mut inputs: Vec<_> =
        fs::read_dir(folder).unwrap().map(|it| fs::read(it.unwrap().path()).unwrap()).collect();
    inputs.sort();
    inputs
}

fn run(target: &str, check: fn(&[u8])) {
    let saved = saved_inputs(target);
    let mut random = fastrand::Rng::with_seed(1);
    let mutations = (0..MUTATIONS).map(|_| {
        let [mut input, donor] = [(); 2].map(|()| random.choice(&saved).unwrap().clone());
        let (at, from) = (random.usize(..=input.len()), random.usize(..=donor.len()));
        let replaced = at..input.len().min(at + random.usize(..4));
        input.splice(replaced, donor.into_iter().skip(from).take(random.usize(..8)));
        input
    });
    for input in saved.iter().cloned().chain(mutations) {
        assert!(panic::catch_unwind(|| check(&input)).is_ok(), "for {}", input.escape_ascii());
    }
}

macro_rules! targets {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            run(stringify!($target), super::$target);
        }
    )*};
}

targets!(address, database_url, import, limits, route_match, route_table, time);

/// A fuzzer's inputs are too short to reach the end of the first read, at 64 KiB.
#[test]
fn an_import_reads_alike_wherever_a_read_ends() {
    let keys = |file: &[u8]| -> Vec<_> {
        super::import::read(file).into_iter().filter_map(|(_, key)| key.ok()).collect()
    };
    let files: Vec<_> =
        saved_inputs("import").into_iter().filter(|it| !keys(it).is_empty()).collect();
    assert!(files.len() >= 3, "each format has a file with sound keys");
    for file in files {
        let is_delicate = |&at: &usize| file[at] == b'\n' || !file[at].is_ascii();
        for cut in (0..file.len()).filter(is_delicate) {
            let padded = [&vec![b' '; (64 << 10) - cut - 1][..], b"\n", &file].concat();
            assert_eq!(keys(&padded), keys(&file), "cut at {cut}");
        }
    }
}
