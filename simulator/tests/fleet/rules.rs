//! Single requests, through the filter's own rules for budget, class and cost.

use serde_json::json;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fleet};

#[test]
fn a_request_is_charged_as_its_host_path_and_header_say() {
    let blueprint = Blueprint::uniform(1, 1, 1, 60)
        .with("burst", 25)
        .with("high_share", 1)
        .with("exempt", json!(["/healthz"]))
        .with("cost", json!({"paths": {"/export": 10}}));
    let mut fleet = Fleet::new(blueprint).unwrap();
    let mut send = |host, path| {
        let headers: &[_] = &[
            (":authority", host),
            (":path", path),
            ("x-traffic-class", "high"),
        ];
        let request = fleet.read(&headers);
        let cost = request.claim.map(|claim| claim.cost);
        fleet.send(0, Some(7), request).unwrap();
        cost
    };
    assert_eq!(send("blog.example.com", "/export"), None);
    assert_eq!(send("shop.example.com", "/healthz"), Some(None));
    for _ in 0..3 {
        assert_eq!(send("shop.example.com", "/export"), Some(Some(10)));
    }
    let expected = Count {
        demand: 30,
        admitted: 20,
        would_refuse: 0,
    };
    assert_eq!(fleet.run(Span::ZERO).unwrap().class(Class::High), expected);
}
