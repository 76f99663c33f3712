//! The lease holder's part in quotas: it tells the endpoint what the proxy's clients have spent, and
//! puts what they have spent elsewhere on their tabs.

use tidegate_protocol::quota::{Nanos, TabId};
use tidegate_protocol::wire::{ClientsReport, Debt, Debts, Heavy, Instance, Spending};
use tidegate_protocol::{Epoch, Span, Time, limits};

use crate::plugin::Plugin;
use crate::request::{Notes, Table};
use crate::store::SharedData;

/// The rows of the table to change in one tick.
const TICK_ROWS: usize = 32;
/// A client that was over shares its refill for so many epochs more.
const SHARED_EPOCHS: u64 = 3;

#[derive(Debug)]
pub struct QuotaSync {
    table: Table,
    /// The endpoint that last served the proxy.
    endpoint: Option<Instance>,
    /// What the next call is to bring, and when that was collected.
    unsent: Option<(Time, Option<Spending>, Vec<Heavy>)>,
    /// Each client's requests to this proxy in the last epoch, in order.
    tries: Vec<(TabId, u32)>,
    knows: Option<Epoch>,
    /// Those that are still to be put on their tabs, and a time before the endpoint told of them.
    debts: (Vec<Debt>, Time),
}

impl QuotaSync {
    pub fn new(plugin: &Plugin) -> Self {
        Self {
            table: Table::new(&plugin.keys),
            endpoint: None,
            unsent: None,
            tries: Vec::new(),
            knows: None,
            debts: Default::default(),
        }
    }

    /// Replaces any notes that have not been acknowledged. They may have got through all the same.
    pub fn bring(&mut self, Notes { from, spent, heavy }: Notes, now: Time) {
        self.tries = spent.iter().map(|it| (it.tab, it.tries.total())).collect();
        let spending = self.endpoint.zip(from).map(|(to, from)| Spending {
            to,
            from,
            until: now,
            rows: spent,
        });
        self.unsent = Some((now, spending, heavy));
    }

    /// What goes with a call, and when it was collected.
    pub fn report(&self) -> (ClientsReport, Option<Time>) {
        let (collected, spending, heavy) = self.unsent.clone().unwrap_or_default();
        let report = ClientsReport {
            spending,
            heavy,
            knows: self.knows,
        };
        (report, self.unsent.as_ref().map(|_| collected))
    }

    /// Takes the reply of a serving `endpoint` to a call that left at `sent`, with what was `collected`.
    pub fn hear(
        &mut self,
        endpoint: Instance,
        (sent, collected): (Time, Option<Time>),
        debts: Option<Debts>,
    ) {
        self.endpoint = Some(endpoint);
        self.unsent.take_if(|unsent| Some(unsent.0) == collected);
        if let Some(Debts { epoch, mut rows }) = debts {
            rows.truncate(limits::TOLD_DEBTS);
            (self.knows, self.debts) = (Some(epoch), (rows, sent));
        }
    }

    pub fn has_debts(&self) -> bool {
        !self.debts.0.is_empty()
    }

    /// Does one tick's part of putting debts on their tabs.
    pub fn post_debts(&mut self, data: &mut impl SharedData, epoch: Span, now: Time) {
        let (debts, told) = (&mut self.debts.0, Nanos::from(self.debts.1));
        let (now, shared_until) = (now.into(), (now + epoch * SHARED_EPOCHS).into());
        let own = |id| {
            let found = self.tries.binary_search_by_key(&id, |&(tab, _)| tab);
            found.map_or(0, |place| self.tries[place].1)
        };
        let mut posted = 0;
        let rows = debts.chunk_by(|a, b| Table::row_of(a.tab) == Table::row_of(b.tab));
        for debts in rows.take(TICK_ROWS) {
            posted += debts.len();
            self.table.update(data, debts[0].tab, now, |row| {
                for debt in debts {
                    row.change(debt.tab, debt.interval, |tab| {
                        tab.extend_to(told + debt.owed, now);
                        if debt.tries > 0 {
                            tab.share(debt.tries, own(debt.tab), shared_until);
                        }
                    });
                }
            });
        }
        debts.drain(..posted);
    }
}
