//! Any bytes as a request, under a config with every kind of pattern, source and override. Sending
//! its headers twice must change nothing.

#![no_main]

use std::net::IpAddr;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use tidegate_filter::Request;
use tidegate_protocol::ClientHasher;
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::{Facts, parse_address};

const SAMPLE: &[u8] = include_bytes!("../../protocol/tests/wire/samples/config-matching.json");
static CONFIG: LazyLock<Config> = LazyLock::new(|| Config::from_json(SAMPLE).unwrap());

/// What each line of the input is. A request has one of each of those that come first.
const SINGLE: [&str; 5] = [":path", ":method", "address", "metadata", "x-forwarded-for"];
const REPEATED: [&str; 6] = [
    "authorization",
    "cookie",
    "x-model",
    "x-rate",
    "x-cost",
    "cloudfront-viewer-address",
];

struct Lines<'a> {
    input: &'a [u8],
    times: usize,
}

impl Facts for Lines<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let times = if SINGLE.contains(&name) {
            1
        } else {
            self.times
        };
        let names = SINGLE.iter().chain(REPEATED.iter().cycle());
        let lines = names.zip(self.input.split(|&byte| byte == b'\n'));
        let named = lines.filter(move |&(&other, _)| other == name);
        named.flat_map(move |(_, line)| std::iter::repeat_n(line, times))
    }

    fn metadata(&self, _: &[String]) -> Option<Vec<u8>> {
        self.values("metadata").next().map(Vec::from)
    }

    fn address(&self) -> Option<IpAddr> {
        parse_address(self.header("address"))
    }
}

fuzz_target!(|input: &[u8]| {
    let hasher = ClientHasher::seeded([0; 16]);
    let [once, twice] =
        [1, 2].map(|times| Request::read(&CONFIG, &hasher, &Lines { input, times }));
    assert!(
        once.claim.is_some(),
        "the budget `api` covers every request"
    );
    assert_eq!(once, twice);
});
