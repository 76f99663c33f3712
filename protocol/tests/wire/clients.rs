//! What the samples say of clients. Every release gives a client the same hash.

use tidegate_allocator::Rate;
use tidegate_protocol::config::Config;
use tidegate_protocol::quota::{
    Account, Age, Allowance, Joined, Mark, Nanos, QuotaId, Reset, Run, TabId,
};
use tidegate_protocol::wire::*;
use tidegate_protocol::{BudgetId, Class, ClientHasher, ClientId, RegionId, Span, Time};

pub const INSTANCE: Instance = Instance {
    started: Time(1_800_000_000_000_000),
    nonce: 0x0123_4567_89ab_cdef,
};
const TAB: TabId = TabId {
    quota: QuotaId(0x0123_4567_89ab_cdef),
    client: ClientId::V4(7),
};
pub const ALLOWANCE: Allowance = Allowance {
    interval: Nanos(12_000_000_000),
    burst: 5,
};
const MARK: Mark = Mark(1_800_000_007_000 << 22 | 5);
/// That of the endpoint that the fuzzer gives the samples to.
const TO: Reading = Reading {
    nonce: 1,
    time: Time(1_800_000_007_400_000),
};
const FROM: Reading = Reading {
    nonce: INSTANCE.nonce,
    ..TO
};

pub fn tallies() -> Vec<(BudgetId, Tally)> {
    let tally = Tally {
        admitted: 2,
        refused: 300,
        would_refuse: 1,
    };
    vec![(BudgetId::of("login"), tally)]
}

pub fn report() -> ClientsReport {
    let heavy = |client| Heavy {
        budget: BudgetId::of("shop"),
        class: Class::BestEffort,
        client,
        demand: Rate::from_rpm(900),
    };
    let clients = [
        ClientId::Nobody,
        ClientId::V4(1),
        ClientId::V6(2),
        ClientId::Key(3),
        ClientId::V4Network(1 << 8, 24),
        ClientId::V6Network(1 << 16, 48),
    ];
    ClientsReport {
        collected: Time(6_000_000),
        heavy: clients.map(heavy).into(),
        quotas: tallies(),
    }
}

fn account() -> Account<Age> {
    let run = Run {
        region: RegionId::of("us-east"),
        mark: Mark(MARK.0 + 1),
        since: Age(1_400),
        allowance: ALLOWANCE,
        spent: 4,
        refunded: 1,
        joined: Joined::Own,
    };
    Account {
        runs: vec![run],
        over_until: Some(Age(-30_000)),
        reset: Some(Reset {
            mark: MARK,
            kept_until: Age(-180_000),
        }),
    }
}

fn page() -> Page {
    Page {
        after: Time(0),
        until: TO.time,
        is_last: true,
        rows: vec![(TAB, account())],
    }
}

pub fn tabs_call() -> TabsCall {
    let spent = Spent {
        tab: TAB,
        allowance: ALLOWANCE,
        account: account(),
        count: -1,
        since: Age(300),
        wanted: Some(Wanted {
            cost: 2,
            first: 2,
            since: Age(5),
        }),
    };
    TabsCall {
        region: RegionId::of("eu-west"),
        to: Some(TO),
        batch: Some(Batch {
            sender: 77,
            serial: 3,
            sealed: TO.time,
            rows: vec![spent],
        }),
        follows: Some(Time(0)),
    }
}

pub fn tabs_reply() -> TabsReply {
    TabsReply {
        from: TO,
        answers: Some(vec![(1, account())]),
        page: Some(page()),
        pause: Span::from_millis(150),
    }
}

pub fn trade() -> Trade {
    let region = RegionId::of("us-east");
    Trade {
        region,
        from: FROM,
        to: Some(TO),
        follows: vec![(RegionId::of("eu-west"), Time(0))],
        pages: vec![(region, page())],
    }
}

pub fn reset() -> ResetCall {
    ResetCall {
        mark: MARK,
        tabs: vec![(BudgetId::of("login"), TAB.client)],
    }
}

#[test]
fn clients_and_tabs_keep_their_hashes() {
    let config = Config::from_json(include_bytes!("samples/config-clients.json")).unwrap();
    let (hasher, login) = (
        // HMAC pads a key with zeros.
        ClientHasher::new(&format!("{:\0<32}\n", "the fleet's secret")).unwrap(),
        &config.quotas()[0],
    );
    assert_eq!(login.limit.unwrap().allowance, ALLOWANCE);
    let [header, metadata] = [hasher.header(b"alice"), hasher.metadata(b"alice")];
    assert_eq!(
        format!("{header} {metadata}"),
        "key:8aebd134a596b8f2 key:ed6c23a5cd713458"
    );
    let tab = hasher.tab(login.id, ClientId::V4(0xc000_0207));
    assert_eq!(
        format!("{:016x} {}", tab.quota.0, tab.client),
        "5cdb5562bb291e13 26.217.172.201"
    );
    let another = ClientHasher::new(&"another".repeat(5)).unwrap();
    assert_ne!(another.header(b"alice"), header);
}

#[test]
fn a_tab_hides_its_clients_address_from_all_but_a_holder_of_the_key() {
    let [hasher, another] = [1, 2].map(|seed| ClientHasher::seeded([seed; 16]));
    for text in [
        "192.0.2.7",
        "2001:db8:1:2::/64",
        "192.0.2.0/24",
        "2001:db8::/48",
    ] {
        let client: ClientId = text.parse().unwrap();
        let tab = hasher.tab(BudgetId::of("login"), client);
        assert_eq!(hasher.client_of(tab).to_string(), text);
        assert!(tab.client != client && another.client_of(tab) != client);
    }
}

#[test]
fn a_client_is_read_as_status_names_it() {
    let read = |text: &str| {
        text.parse::<ClientId>()
            .map(|client| client.to_string())
            .ok()
    };
    for same in ["key:8aebd134a596b8f2", "(no client)", "203.0.113.7"] {
        assert_eq!(read(same).unwrap(), same);
    }
    assert_eq!(read("203.0.113.7/24").unwrap(), "203.0.113.0/24");
    assert_eq!(read("2001:DB8:1:2::9").unwrap(), "2001:db8:1:2::/64");
    assert_eq!(
        ["alice", "key:8aeb", "10.0.0.0/x", "10.0.0.0/33", ""].map(read),
        [const { None }; 5]
    );
}
