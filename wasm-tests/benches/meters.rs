//! Prints what requests and epochs cost the module, in figures that noise cannot move. It fails if
//! ten times the active budgets cost much more than ten times as much.
//!
//! With `--profile dev` it reuses the tests' build of wasmtime, and only the one timing differs.

use tidegate_wasm_tests::Module;
use tidegate_wasm_tests::scene::{Crowding, EpochCost, Epochs, Traffic};

fn main() {
    println!("The module is {} bytes.\n", Module::shipped().bytes());
    requests();
    clients();
    epochs();
}

fn clients() {
    println!("\nA proxy with a quota and a flooded budget, as each request brings a new client:\n");
    println!("| clients | keys | shared data | metrics | VM | one that was over is held |");
    println!("{}|", "| --- ".repeat(6));
    let (mut crowding, mut sent) = (Crowding::begin(), 0);
    for clients in [100_000, 1_000_000] {
        let it = crowding.add(clients - std::mem::replace(&mut sent, clients));
        let (shared, vm) = (
            it.shared_bytes >> 10,
            it.vm_memory as f64 / f64::from(1 << 20),
        );
        let (keys, metrics, is_held) = (it.keys, it.metrics, it.is_held);
        println!("| {clients} | {keys} | {shared} KiB | {metrics} | {vm:.1} MiB | {is_held} |");
    }
}

fn requests() {
    println!("A request, at 5,000 a second on two workers:\n");
    println!(
        "| traffic | budgets | admitted | hostcalls | shared-data calls | fuel | allocations |"
    );
    println!("{}|", "| --- ".repeat(7));
    for traffic in Traffic::ALL {
        for budgets in [1, 10_000] {
            let cost = traffic.measure(budgets);
            println!(
                "| {traffic:?} | {budgets} | {:.1}% | {:.2} | {:.3} | {:.0} | {:.2} |",
                cost.admitted * 100.0,
                cost.hostcalls,
                cost.shared_calls,
                cost.fuel,
                cost.allocations,
            );
        }
    }
}

fn epochs() {
    let Epochs {
        regions, budgets, ..
    } = Epochs::LARGE;
    println!(
        "\nAn epoch, on a proxy of two workers among {regions} regions with {budgets} budgets:\n"
    );
    println!(
        "| active | on loan | fuel | shared-data calls | largest tick, fuel | largest callback, fuel \
         | slowest callback | VM | shared data | busiest link |"
    );
    println!("{}|", "| --- ".repeat(10));
    let idle = Epochs {
        active: 0,
        contended: 0,
        ..Epochs::LARGE
    };
    let [_, once, tenfold] = [idle, Epochs::LARGE, Epochs::TENFOLD].map(|scene| {
        let cost = scene.measure();
        println!(
            "| {} | {} | {} | {} | {} | {} | {:.2?} | {:.1} MiB | {} KiB | {:.1} KB/s |",
            scene.active,
            cost.borrowing,
            cost.fuel,
            cost.shared_calls,
            cost.peak_tick_fuel,
            cost.peak_fuel,
            cost.peak_time,
            cost.vm_memory as f64 / f64::from(1 << 20),
            cost.shared_bytes >> 10,
            cost.link_bytes as f64 / 1e3,
        );
        cost
    });
    println!(
        "\nOnly the slowest callback depends on the machine. It is CPU time under wasmtime, with"
    );
    println!("fuel being counted and this host's own hostcalls included.");
    assert_about_tenfold(&once, &tenfold);
}

fn assert_about_tenfold(once: &EpochCost, tenfold: &EpochCost) {
    assert_eq!(tenfold.borrowing, Epochs::TENFOLD.contended);
    assert!(tenfold.peak_fuel <= once.peak_fuel * 10);
    assert!(tenfold.vm_memory <= once.vm_memory * 10);
    assert!(tenfold.shared_bytes <= once.shared_bytes * 10);
    // The aim is tenfold, which searches among the active budgets overshoot by a few percent.
    assert!(tenfold.fuel <= once.fuel * 104 / 10);
}
