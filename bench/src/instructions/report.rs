//! Counts as a Markdown table.

use clap::ValueEnum;

use super::Count;
use super::client::Shape;
use crate::setup::Setup;
use crate::traffic::Traffic;

pub fn table(counts: &[Count]) -> String {
    let find = |case| {
        let is_it = |it: &&Count| (it.setup, it.is_baseline, it.traffic, it.shape) == case;
        counts.iter().find(is_it).map(|count| count.each)
    };
    let bases = 2 + usize::from(counts.iter().any(|count| count.is_baseline));
    let mut head = vec!["request", "filter"];
    for shape in ["2 headers, thousands", "20 headers, thousands"] {
        head.extend(&[shape, "÷ floor", "÷ local", "÷ baseline"][..=bases]);
    }
    let row = |traffic: Traffic, setup: Setup| {
        let mut cells = vec![traffic.to_string(), setup.to_string()];
        for shape in Shape::ALL {
            let each = find((setup, false, traffic, shape))?;
            let ratio = |(base, is_baseline): (Option<Setup>, bool)| {
                let base = base.and_then(|base| find((base, is_baseline, traffic, shape)));
                base.map_or_else(String::new, |base| format!("{:.3}", each / base))
            };
            cells.push(format!("{:.1}", each / 1e3));
            let all = [
                (setup.floor(), false),
                (Some(Setup::Local), false),
                (Some(setup), true),
            ];
            cells.extend(all.into_iter().take(bases).map(ratio));
        }
        Some(cells)
    };
    let rows = Traffic::value_variants().iter().flat_map(|&traffic| {
        let setups = Setup::value_variants().iter();
        setups.filter_map(move |&setup| row(traffic, setup))
    });
    crate::report::table(&head, rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_count_is_compared_with_those_of_the_same_request() {
        let mut counts = Vec::new();
        for (setup, traffic, bare) in [
            (Setup::Tidegate, Traffic::High, 150e3),
            (Setup::Headers, Traffic::Refused, 1e3),
            (Setup::Headers, Traffic::High, 100e3),
            (Setup::Local, Traffic::High, 50e3),
        ] {
            let shapes = [(Shape::Bare, bare), (Shape::Browser, bare + 50e3)];
            counts.extend(shapes.map(|(shape, each)| Count {
                setup,
                is_baseline: false,
                traffic,
                shape,
                each,
                per_second: 200.0,
            }));
        }
        let row = "| Admitted high | Tidegate | 150.0 | 1.500 | 3.000 | 200.0 | 1.333 | 2.000 |";
        assert_eq!(table(&counts).lines().nth(4), Some(row));
    }
}
