//! `tidegate simulate paper`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use tidegate_simulator::paper::Evaluation;

/// Run the paper's evaluation on the shipped allocator
///
/// Compares the three policies and seven baselines on 22 regions, in 8 scenarios of 200 cycles
/// with 5 seeds each, and checks the paper's claims against the results. The seeds are fixed.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tidegate simulate paper
  tidegate simulate paper --report report
  tidegate simulate paper --json | jq '.[] | select(.allocator == \"surge\")'")]
pub struct Args {
    /// Print a JSON list with a row for each scenario and allocator, in place of the tables
    #[arg(long)]
    json: bool,
    /// Also write the figures and tables as a page, DIR/index.html
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
}

pub fn run(Args { json, report }: Args) -> anyhow::Result<ExitCode> {
    let evaluation = Evaluation::run();
    // The page comes first, so that a reader who closes the pipe early still gets it.
    let page = report
        .map(|dir| write_page(&dir, &evaluation))
        .transpose()?;
    let text = if json {
        serde_json::to_string_pretty(&evaluation.rows())? + "\n"
    } else {
        let tables: Vec<String> = evaluation
            .tables()
            .iter()
            .map(ToString::to_string)
            .collect();
        tables.join("\n")
    };
    io::stdout().write_all(text.as_bytes())?;
    if let Some(page) = page {
        writeln!(io::stderr(), "wrote {}", page.display())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn write_page(dir: &Path, evaluation: &Evaluation) -> anyhow::Result<PathBuf> {
    let page = dir.join("index.html");
    fs::create_dir_all(dir)
        .and_then(|()| fs::write(&page, evaluation.page()))
        .with_context(|| {
            format!(
                "cannot write {}; give --report a directory that you can write to",
                page.display()
            )
        })?;
    Ok(page)
}
