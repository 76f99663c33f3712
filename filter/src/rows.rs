//! Lists that are kept in the order of their keys, so that joining two needs no sort.

use std::ops::AddAssign;

/// The value of the row with that `key`, which is made if there is none.
pub fn entry<K: Copy + Ord, T>(rows: &mut Vec<(K, T)>, key: K, make: impl FnOnce() -> T) -> &mut T {
    let place = rows
        .binary_search_by_key(&key, |row| row.0)
        .unwrap_or_else(|place| {
            rows.insert(place, (key, make()));
            place
        });
    &mut rows[place].1
}

/// Adds `more` to the `rows` that have the same keys.
pub fn add<K: Copy + Ord, T: Copy + AddAssign>(rows: &mut Vec<(K, T)>, more: &[(K, T)]) {
    let add = |(_, sum): &mut (K, T), (_, later)| *sum += later;
    *rows = merged(rows, more.iter().copied(), |&(id, _)| id, add);
}

/// The `earlier` rows, with each of the `later` joined to the one that has its key, or else added.
pub fn merged<T: Copy, K: Ord>(
    earlier: &[T],
    later: impl ExactSizeIterator<Item = T>,
    key: impl Fn(&T) -> K,
    join: impl Fn(&mut T, T),
) -> Vec<T> {
    let mut merged = Vec::with_capacity(earlier.len() + later.len());
    let mut earlier = earlier.iter().copied().peekable();
    for row in later {
        while let Some(before) = earlier.next_if(|it| key(it) < key(&row)) {
            merged.push(before);
        }
        merged.push(
            earlier
                .next_if(|it| key(it) == key(&row))
                .map_or(row, |mut same| {
                    join(&mut same, row);
                    same
                }),
        );
    }
    merged.extend(earlier);
    merged
}
