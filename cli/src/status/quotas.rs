//! Quotas and their clients, in words and tables.

use tidegate_protocol::status::{ClientSpending, QuotaStatus, Status};

use super::columns::{duration, table};

/// A section for each of the `most` quotas that refuse most, and one for what is left out.
pub fn sections(status: &Status, most: usize) -> Vec<Vec<String>> {
    let quotas = status.quotas_by_refusals();
    let mut rest = Vec::new();
    if quotas.len() > most {
        let all = quotas.len();
        rest.push(format!(
            "Quotas: {all}; {most} shown, and --all shows others"
        ));
    }
    if status.tabs_forgotten > 0 {
        let forgotten = status.tabs_forgotten;
        rest.push(format!(
            "Clients forgotten here for want of room: {forgotten}"
        ));
    }
    quotas
        .into_iter()
        .take(most)
        .map(section)
        .chain([rest])
        .collect()
}

/// A quota's figures, and its top clients.
pub fn section(quota: &QuotaStatus) -> Vec<String> {
    let (name, tally) = (&quota.name, quota.last_minute);
    let limit = match quota.rate.as_ref().zip(quota.burst) {
        Some((rate, burst)) => format!(
            "{} for each client, with a burst of {burst}",
            quota.unit.in_rate(rate)
        ),
        None => "unlimited".to_owned(),
    };
    let shadow =
        (tally.would_refuse > 0).then(|| format!(", and {} would have been", tally.would_refuse));
    let mut lines = vec![
        format!("Quota {name}: {limit}"),
        format!(
            "  In the last minute: {} admitted, {} refused{}",
            tally.admitted,
            tally.refused,
            shadow.unwrap_or_default()
        ),
        format!(
            "  Clients that have spent some: {}, of which {} over",
            quota.clients, quota.clients_over
        ),
    ];
    if !quota.top.is_empty() {
        lines.extend(clients(quota.top.iter().map(|client| (quota, client))));
    }
    lines
}

/// A table of what clients have spent of quotas.
pub fn clients<'a>(
    rows: impl Iterator<Item = (&'a QuotaStatus, &'a ClientSpending)>,
) -> Vec<String> {
    let row = |(quota, it): (&QuotaStatus, &ClientSpending)| {
        [
            it.client.clone(),
            quota.name.clone(),
            quota.unit.in_rate(&it.rate),
            it.spent.to_string(),
            it.remaining.to_string(),
            if it.room_in_ms == 0 {
                "now".to_owned()
            } else {
                duration(it.room_in_ms)
            },
            duration(it.clear_in_ms),
            if it.is_over { "over" } else { "" }.to_owned(),
        ]
    };
    let titles = [
        "CLIENT",
        "QUOTA",
        ">RATE",
        ">SPENT",
        ">REMAINING",
        ">ROOM IN",
        ">ALL BACK IN",
        "",
    ];
    table(titles, rows.map(row))
}
