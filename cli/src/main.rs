//! The command line for checking, deploying and watching Tidegate.

mod check;
mod completions;
mod demo;
mod doctor;
mod explain;
mod hash;
mod load;
mod quota;
mod render;
mod schema;
mod simulate;
mod split;
mod status;
mod text;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Holds gateways in many regions to one request budget for each domain.
#[derive(Parser)]
#[command(name = "tidegate", version, max_term_width = 100)]
#[command(after_help = "\
Examples:
  tidegate demo
  tidegate check tidegate.yaml
  tidegate explain tidegate.yaml GET https://shop.example.com/cart
  tidegate split tidegate.yaml --budget shop --demand demand.json
  tidegate render istio tidegate.yaml --region eu-west
  tidegate status http://127.0.0.1:7947
  tidegate quota top http://127.0.0.1:7947
  tidegate doctor

`tidegate help COMMAND` has more for each.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
    Explain(explain::Args),
    Split(split::Args),
    Render(render::Args),
    Status(status::Args),
    Quota(quota::Args),
    Hash(hash::Args),
    Doctor(doctor::Args),
    Simulate(simulate::Args),
    Demo(demo::Args),
    Schema(schema::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Split(args) => split::run(args),
        Command::Render(args) => render::run(args),
        Command::Status(args) => status::run(args),
        Command::Quota(args) => quota::run(args),
        Command::Hash(args) => hash::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Completions(args) => completions::run(args),
    };
    outcome.unwrap_or_else(|error| {
        if is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        // If standard error is closed too, the exit code is all that can be said.
        let _ = writeln!(io::stderr(), "error: {error:#}");
        ExitCode::FAILURE
    })
}

/// Whether the reader of our output, such as `head`, has had enough. A write to standard output
/// fails with no context around it, unlike one to a socket, which is a real failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error
        .chain()
        .next()
        .and_then(|error| error.downcast_ref::<io::Error>());
    outermost.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
