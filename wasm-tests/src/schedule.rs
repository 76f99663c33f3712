//! Lets threads run one at a time, in an order that a seed decides.

use std::sync::{Condvar, Mutex, MutexGuard};

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64;

/// Threads touch each other only through shared data, so switching before each access to it reaches
/// every interleaving that real threads can.
pub struct Schedule {
    state: Mutex<State>,
    switched: Condvar,
}

struct State {
    rng: Pcg64,
    unfinished: Vec<usize>,
    running: Option<usize>,
}

impl State {
    fn switch(&mut self) {
        self.running = self.unfinished.choose(&mut self.rng).copied();
    }
}

impl Schedule {
    /// Each of `threads` must call [`Self::run`].
    pub fn new(seed: u64, threads: Vec<usize>) -> Self {
        let mut state = State {
            rng: Pcg64::seed_from_u64(seed),
            unfinished: threads,
            running: None,
        };
        state.switch();
        Self {
            state: Mutex::new(state),
            switched: Condvar::new(),
        }
    }

    /// Does `work` in this thread's turns. The others go on if it panics.
    pub fn run<T>(&self, thread: usize, work: impl FnOnce() -> T) -> T {
        struct Finish<'a>(&'a Schedule, usize);

        impl Drop for Finish<'_> {
            fn drop(&mut self) {
                let mut state = self.0.lock();
                state.unfinished.retain(|&thread| thread != self.1);
                state.switch();
                self.0.switched.notify_all();
            }
        }

        self.wait_for_turn(self.lock(), thread);
        let _finish = Finish(self, thread);
        work()
    }

    /// Ends this thread's turn, and returns at its next.
    pub fn pause(&self, thread: usize) {
        let mut state = self.lock();
        state.switch();
        self.switched.notify_all();
        self.wait_for_turn(state, thread);
    }

    fn wait_for_turn(&self, state: MutexGuard<State>, thread: usize) {
        drop((self.switched).wait_while(state, |state| state.running != Some(thread)));
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn turns(seed: u64) -> Vec<usize> {
        let (schedule, turns) = (Schedule::new(seed, vec![0, 1, 2]), Mutex::new(Vec::new()));
        let take_turns = |thread| {
            for _ in 0..20 {
                turns.lock().unwrap().push(thread);
                schedule.pause(thread);
            }
        };
        std::thread::scope(|scope| {
            for thread in 0..3 {
                let schedule = &schedule;
                scope.spawn(move || schedule.run(thread, || take_turns(thread)));
            }
        });
        turns.into_inner().unwrap()
    }

    #[test]
    fn seed_alone_decides_the_order() {
        assert_eq!(turns(1), turns(1));
        assert_ne!(turns(1), turns(2));
    }

    #[test]
    fn threads_interleave() {
        let turns = turns(1);
        let switches = turns.windows(2).filter(|pair| pair[0] != pair[1]).count();
        assert_eq!(turns.len(), 60);
        assert!(switches > 20, "{turns:?}");
    }
}
