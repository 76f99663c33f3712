//! What the samples say of clients. Every release gives a client the same hash.

use tidegate_allocator::Rate;
use tidegate_protocol::config::Config;
use tidegate_protocol::quota::{Allowance, Nanos, TabId};
use tidegate_protocol::wire::*;
use tidegate_protocol::{BudgetId, Class, ClientHasher, ClientId, Epoch, RegionId, Span, Time};

pub const INSTANCE: Instance = Instance {
    started: Time(1_800_000_000_000_000),
    nonce: 0x0123_4567_89ab_cdef,
};
const TAB: TabId = TabId(0x0123_4567_89ab_cdef);
const ALLOWANCE: Allowance = Allowance {
    interval: Nanos(12_000_000_000),
    burst: 5,
};
const TRIES: Tries = Tries {
    admitted: 2,
    refused: 300,
};

pub fn report() -> ClientsReport {
    let spent = Spent {
        tab: TAB,
        allowance: ALLOWANCE,
        tries: TRIES,
        is_regular: true,
    };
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
        spending: Some(Spending {
            to: INSTANCE,
            from: Time(5_000_000),
            until: Time(6_000_000),
            rows: vec![spent],
        }),
        heavy: clients.map(heavy).into(),
        knows: Some(Epoch(7)),
    }
}

pub fn debts() -> Debts {
    let debt = Debt {
        tab: TAB,
        interval: ALLOWANCE.interval,
        owed: ALLOWANCE.credit(),
        tries: 302,
    };
    Debts {
        epoch: Epoch(8),
        rows: vec![debt],
    }
}

pub fn quota_report() -> QuotaReport {
    let update = TabUpdate {
        tab: TAB,
        tries: TRIES,
        tenths: 14,
    };
    QuotaReport {
        origin: RegionId::of("us-east"),
        epoch: Epoch(7),
        serial: 99,
        age: Span::from_millis(150),
        rows: vec![(ALLOWANCE, vec![update])],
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
    let tab = hasher.tab(login.id, ALLOWANCE, ClientId::V4(0xc000_0207));
    assert_eq!(format!("{:016x}", tab.0), "ba65170924eeaa13");
    let another = ClientHasher::new(&"another".repeat(5)).unwrap();
    assert_ne!(another.header(b"alice"), header);
}
