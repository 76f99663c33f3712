//! The sizes past which Tidegate refuses, so that memory and time stay bounded.

/// Regions in a fleet.
pub const REGIONS: usize = 128;
/// Proxies in a region.
pub const PROXIES: usize = 1_000;
/// Budgets in a config.
pub const BUDGETS: usize = 20_000;
/// Budgets that one request needs room in: its own, and those above it.
pub const DEPTH: usize = 4;
/// Path patterns among the budgets of one domain, or in one quota.
pub const PATHS: usize = 1_000;
/// Segments in a path pattern.
pub const SEGMENTS: usize = 32;
/// Conditions in one `when`.
pub const CONDITIONS: usize = 16;
/// Values in the conditions of one domain's budgets. Each is tried against the others for a tie.
pub const DOMAIN_VALUES: usize = 2_000;
/// Values in a condition's `is` or `not`.
pub const VALUES: usize = 1_000;
/// Values with a `*` in one list. A request's value is tried against each.
pub const WILDCARDS: usize = 100;
/// Bytes in such a value.
pub const WILDCARD_BYTES: usize = 256;
/// Differing values of one header, parameter or cookie that are read. With more, it could be anything.
pub const READINGS: usize = 32;
/// Values that together name one client.
pub const CLIENT_PARTS: usize = 8;
/// Combinations of domain, path, method and a condition's value, in a config that narrows a budget.
pub const ROUTES: usize = 100_000;
/// Bytes in the name of a fleet, a region, a budget or a proxy.
pub const NAME_BYTES: usize = 253;
/// Characters that a proxy tells its endpoint of why it refused a config.
pub const TOLD_REFUSAL: usize = 300;
/// Bytes in one gossip message.
pub const MESSAGE_BYTES: usize = 8 << 20;
/// Busy budgets × regions, for which loans are made. Any further budgets keep their plain stakes.
pub const REPORTS: usize = 250_000;
/// Requests a minute in a budget.
pub const RPM: u64 = 1_000_000_000;
/// Requests in a budget's burst.
pub const BURST: u64 = 1_000_000_000;
/// The cost of one request.
pub const COST: u32 = 1_000_000;
/// The tokens that one response is charged. A usage over this is taken to be a mistake.
pub const USAGE: u32 = 10_000_000;
/// Bytes that a worker may spend on the requests of one class that it holds.
pub const HELD_BYTES: usize = 128 << 20;
/// What one is taken to need, in Envoy and the VM together, without its body.
pub const HELD_REQUEST_BYTES: usize = 16 << 10;
/// Requests of one class that a worker holds at once. Any more are refused.
pub const HELD: usize = HELD_BYTES / HELD_REQUEST_BYTES;
/// Held requests that one callback resumes or answers. Envoy carries out each inside the one
/// before, and at about 335 the stack overflows and the VM traps.
pub const RELEASED: usize = 64;
/// Budgets in one ask for advances, or in one collection of savings. The others take turns.
pub const ADVANCES: usize = 128;
/// Configs that an endpoint knows at once. A proxy that runs another counts as running the commonest.
pub const CONFIGS: usize = 16;
/// Domains of one budget that a proxy tells its endpoint of.
pub const TOLD_DOMAINS: usize = 16;
/// Quotas in a config.
pub const QUOTAS: usize = 1_000;
/// Tiers in a quota.
pub const TIERS: usize = 100;
/// Overrides in a quota.
pub const OVERRIDES: usize = 10_000;
/// Tabs that a proxy keeps. Past that, it forgets the client that has spent least.
pub const PROXY_TABS: usize = 56 << 12;
/// Bytes of them, likewise.
pub const PROXY_TAB_BYTES: usize = 32 << 20;
/// Tabs that an endpoint keeps, likewise.
pub const ENDPOINT_TABS: usize = 1 << 17;
/// Runs in them, likewise.
pub const ENDPOINT_RUNS: usize = 1 << 19;
/// Runs in one tab. Past that, the smallest is forgotten.
pub const TAB_RUNS: usize = 96;
/// Tabs in a proxy's batch. The others go with the next.
pub const BATCH_TABS: usize = 4_096;
/// Runs in the pages of one message, likewise.
pub const PAGE_RUNS: usize = 8_192;
/// Runs of clients that are far from their limits, which a region tells its peers of in one second.
/// The others wait their turn.
pub const LIGHT_RUNS: usize = 400;
/// Heavy clients that a proxy tells its endpoint of, over all of its flooded budgets.
pub const TOLD_HEAVY: usize = 512;
