// The answer to `GET overview`, as overview.rs writes it. Every rate is in requests a minute.

export interface Overview {
  version: string;
  fleet: string;
  region: string;
  state: "starting" | "serving" | "stepped-down";
  epoch: number;
  epoch_ms: number;
  problems: Listed<Problem>;
  notices: Listed<Notice>;
  failovers: { region: string; part: number }[];
  regions: Region[];
  proxies: Listed<ProxyRow>;
  expected_proxies: number | null;
  budgets_configured: number;
  budgets_in_use: number;
  budgets_refusing: number;
  budgets: Listed<BudgetRow>;
  focus: Focus | null;
  paused: Focus[];
  quotas: Listed<Quota>;
  tabs_forgotten: number;
}

export interface Listed<T> {
  rows: T[];
  total: number;
}

export interface PerClass {
  high: number;
  "best-effort": number;
}

export interface Problem {
  kind: string;
  subject: string;
  message: string;
  fix: string;
}

export interface Notice {
  kind: string;
  subject: string;
  message: string;
}

export interface Region {
  name: string;
  weight: number | null;
  reach: "own" | "direct" | "forwarded" | "silent";
  age_ms: number | null;
  skew_ms: number | null;
  proxies: number | null;
  config: string | null;
  deaf_to: string[];
}

export interface ProxyRow {
  name: string;
  age_ms: number;
  config: string;
  planned: boolean;
}

export interface Load {
  rpm: number;
  stakes: number;
  demand: PerClass;
  passed: PerClass;
  refused: PerClass;
  would_refuse: PerClass;
}

export interface Tally {
  admitted: number;
  refused: number;
  would_refuse: number;
}

export interface BudgetRow {
  name: string;
  pressure: number;
  is_blocked: boolean;
  last_minute: Tally;
}

export interface Point extends Load {
  epoch: number;
}

export interface Focus {
  name: string;
  budget: Budget | null;
  load: Load | null;
  last_minute: { high: Tally; "best-effort": Tally };
  passed_rpm: number;
  enforce_percents: [number, number];
  savings: Savings | null;
  heavy_clients: HeavyClient[];
  history: Point[];
  history_epochs: number;
}

// Amounts are in requests.
export interface Savings {
  flooded: boolean;
  saved: number;
  capacity: number;
  to_proxies: number;
  to_peers: number;
  from_peers: number;
  waited: number;
  mean_wait_ms: number;
  longest_wait_ms: number;
}

export interface HeavyClient {
  client: string;
  class: "high" | "best-effort";
  demand: number;
}

export type Unit = "requests" | "tokens";

export interface Quota {
  unit: Unit;
  name: string;
  rate: string | null;
  last_minute: Tally;
  clients: number;
  clients_over: number;
  top: ClientSpending[];
}

// Amounts are in requests.
export interface ClientSpending {
  client: string;
  rate: string;
  spent: number;
  remaining: number;
  is_over: boolean;
  clear_in_ms: number;
}

export interface Budget {
  rpm: number;
  unit: Unit;
  burst: number;
  policy: string;
  measured: { region: string; has_heavy_clients: boolean }[];
  regions: Holding[];
  loans: { from: string; to: string; rpm: number }[];
  follow: { rpm: number; floor: number; reason: string | null } | null;
}

export interface Holding {
  region: string;
  stake: number;
  demand: PerClass;
  limit: PerClass;
  admitted: PerClass;
}

// How the reader is looking at a budget. It is the page's own.
export interface View {
  picked: boolean;
  width: number;
  pointed?: number;
}
