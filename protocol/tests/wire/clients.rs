//! What is appended for clients keeps its bytes, and every release gives a client the same hash.

use tidegate_allocator::Rate;
use tidegate_protocol::config::Config;
use tidegate_protocol::quota::{Allowance, Nanos, TabId};
use tidegate_protocol::wire::*;
use tidegate_protocol::{BudgetId, Class, ClientHasher, ClientId, Epoch, Span, Time};

use crate::additions::{extended, saving_call};
use crate::messages::{assert_call, assert_reply};
use crate::version_1::*;

const TAB: TabId = TabId(0x0123_4567_89ab_cdef);
const ALLOWANCE: Allowance = Allowance {
    interval: Nanos(12_000_000_000),
    burst: 5,
};
const TRIES: Tries = Tries {
    admitted: 2,
    refused: 300,
};

#[test]
fn spending_and_debts_keep_their_bytes_and_are_skipped_by_earlier_releases() {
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
    ];
    let report = ClientsReport {
        spending: Some(Spending {
            to: greeting().instance,
            from: Time(5_000_000),
            until: Time(6_000_000),
            rows: vec![spent],
        }),
        heavy: clients.map(heavy).into(),
        knows: Some(Epoch(7)),
    };
    let debt = Debt {
        tab: TAB,
        interval: ALLOWANCE.interval,
        owed: ALLOWANCE.credit(),
        tries: 302,
    };
    let debts = Debts {
        epoch: Epoch(8),
        rows: vec![debt],
    };
    let call = extended(extended(saving_call(), Profile::default()), report);
    let reply = extended(proxy_reply(Answer::Stale), SavingsOrders::default());
    assert_call("proxy-call-clients", &call);
    let reply = extended(extended(reply, Briefing::default()), debts);
    assert_reply("proxy-reply-debts", &call, &reply);

    let (new, old) = (keyring().sign(&call).0, keyring().sign(&full_call()).0);
    assert_eq!(keyring().verify::<ProxyCall>(&new).unwrap().0, full_call());
    assert_eq!(
        keyring().verify::<ClientsCall>(&old).unwrap().0.extension,
        None
    );
}

#[test]
fn so_do_bulletins() {
    let tiding = Tiding {
        tab: TAB,
        tries: TRIES,
        tenths: 14,
    };
    let bulletins = vec![Bulletin {
        origin: greeting().from,
        epoch: Epoch(7),
        serial: 99,
        age: Span::from_millis(150),
        rows: vec![(ALLOWANCE, vec![tiding])],
    }];
    let call = extended(extended(full_exchange(), Vec::new()), bulletins.clone());
    let reply = extended(extended(exchange_reply(), Vec::new()), bulletins);
    assert_call("peer-call-bulletins", &call);
    assert_reply("peer-reply-bulletins", &call, &reply);

    let (new, old) = (keyring().sign(&call).0, keyring().sign(&full_exchange()).0);
    assert_eq!(
        keyring().verify::<Exchange>(&new).unwrap().0,
        full_exchange()
    );
    assert_eq!(
        keyring()
            .verify::<ClientsExchange>(&old)
            .unwrap()
            .0
            .extension,
        None
    );
}

#[test]
fn clients_and_tabs_keep_their_hashes() {
    let config = Config::from_json(include_bytes!("samples/v1/config-clients.json")).unwrap();
    let (hasher, login) = (
        // HMAC pads a key with zeros.
        ClientHasher::new(&format!("{:\0<32}\n", "the fleet's secret")).unwrap(),
        &config.quotas()[0],
    );
    assert_eq!(login.limit.allowance, ALLOWANCE);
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
