//! Runs the chaos stories for a range of seeds on every core: `soak FIRST COUNT`.

use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use tidegate_simulator::fleet::chaos::{self, Outcome};

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|arg| arg.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        eprintln!("usage: soak FIRST_SEED COUNT");
        return ExitCode::from(2);
    };
    let (taken, violations) = (AtomicU64::new(0), AtomicU64::new(0));
    let total = Mutex::new(Outcome::default());
    let work = || {
        while let done = taken.fetch_add(1, Ordering::Relaxed)
            && done < count
        {
            match chaos::run(first + done) {
                Ok(outcome) => *total.lock().expect("no story panics") += outcome,
                Err(violation) => {
                    violations.fetch_add(1, Ordering::Relaxed);
                    println!("{violation}");
                }
            }
            if (done + 1) % 250 == 0 {
                eprintln!("{} of {count} seeds", done + 1);
            }
        }
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(work))));

    let total = total.into_inner().expect("no story panics");
    let violations = violations.into_inner();
    println!(
        "{count} seeds, {} faults, {} epochs summed, {} of {} requests admitted: {violations} violations",
        total.faults, total.epochs, total.admitted, total.requests
    );
    ExitCode::from(u8::from(violations > 0))
}
