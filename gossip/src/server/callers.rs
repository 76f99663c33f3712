//! Who holds a port's connections, so that one caller cannot keep the others out.

use std::net::IpAddr;

use tokio::task::AbortHandle;

/// Each open connection's source and task, the oldest first.
#[derive(Default)]
pub struct Callers(Vec<(IpAddr, AbortHandle)>);

impl Callers {
    pub fn add(&mut self, source: IpAddr, task: AbortHandle) {
        self.0.retain(|(_, task)| !task.is_finished());
        self.0.push((source, task));
    }

    /// Closes the oldest connection of the source that has the most.
    pub fn evict(&mut self) {
        self.0.retain(|(_, task)| !task.is_finished());
        let held_by = |source| self.0.iter().filter(|it| it.0 == source).count();
        // Of equals, `max_by_key` takes the last.
        let newest_first = (0..self.0.len()).rev();
        if let Some(place) = newest_first.max_by_key(|&place| held_by(self.0[place].0)) {
            self.0.remove(place).1.abort();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_source_with_the_most_loses_its_oldest() {
        let mut callers = Callers::default();
        let tasks = [1, 2, 2, 3].map(|source| {
            let task = tokio::spawn(std::future::pending::<()>());
            callers.add([192, 0, 2, source].into(), task.abort_handle());
            task
        });
        callers.evict();
        let left = Vec::from_iter(callers.0.iter().map(|(_, task)| task.id()));
        assert_eq!(left, [0, 2, 3].map(|index| tasks[index].id()));
        let [_, evicted, ..] = tasks;
        assert!(evicted.await.unwrap_err().is_cancelled());
    }
}
