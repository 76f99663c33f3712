//! The instructions that a streamed response takes under real Envoy, with each module.

use std::io::{self, Write};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, body_module};
use tidegate_rig::{Artifact, Lockstep};

use crate::instructions::Counted;
use crate::machine;

const CHUNKS: usize = 100;
const STREAMS: usize = 100;

/// One of OpenAI's usual size.
const EVENT: &str = concat!(
    r#"data: {"id":"chatcmpl-Bq5Xb0123456789abcdefghijklmn","object":"chat.completion.chunk","#,
    r#""created":1767225600,"model":"large-2026-01-01","system_fingerprint":"fp_0123456789","#,
    r#""choices":[{"index":0,"delta":{"content":" tide"},"logprobs":null,"finish_reason":null}],"#,
    "\"usage\":null}\n\n",
);
const LAST_EVENT: &str = "data: {\"choices\":[],\"usage\":{\"total_tokens\":150}}\n\n";

/// Counts the instructions of a response of 100 chunks, and prints a Markdown table.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Taken so that one command line serves each benchmark
    #[arg(long, value_name = "FILE", hide = true)]
    floors: Option<PathBuf>,
    /// Another build of Tidegate to count as well, such as the last release's
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let (envoy, plain) = (Artifact::ENVOY.find(None)?, Artifact::MODULE.find(None)?);
    let (body, baseline) = (
        body_module(&plain),
        args.baseline.as_ref().map(path::absolute).transpose()?,
    );
    let requests = json!({"budgets": [{"domains": "llm", "rate": "1000000/s"}]});
    let mut tokens = requests.clone();
    tokens["budgets"][0]["unit"] = "tokens".into();
    let mut rows = vec![
        ("no filter", &plain, None),
        ("tidegate.wasm, requests", &plain, Some(&requests)),
        ("tidegate-body.wasm, requests", &body, Some(&requests)),
        ("tidegate-body.wasm, tokens", &body, Some(&tokens)),
    ];
    rows.extend(
        baseline
            .iter()
            .map(|it| ("the baseline, requests", it, Some(&requests))),
    );
    tidegate_rig::catch_interrupts()?;

    let mut out = io::stdout();
    writeln!(out, "{}\n", machine::describe(&envoy, &plain)?)?;
    writeln!(
        out,
        "| {CHUNKS} chunks of {} bytes | thousands | ÷ no filter |\n| --- | ---: | ---: |",
        EVENT.len()
    )?;
    let mut bare = None;
    for (name, module, config) in rows {
        let each = count(&envoy, module, config).context(name)?;
        writeln!(
            out,
            "| {name} | {:.0} | {:.3} |",
            each / 1e3,
            each / *bare.get_or_insert(each)
        )?;
    }
    Ok(())
}

/// For each stream. Without a `config`, the filter is taken out.
fn count(envoy: &Path, module: &Path, config: Option<&Value>) -> Result<f64> {
    let origin = Lockstep::start()?;
    let bootstrap =
        tidegate_rig::bootstrap(module, config.unwrap_or(&json!({})), origin.address()?);
    let mut bootstrap = bootstrap.to_value();
    bootstrap["stats_flush_on_admin"] = true.into();
    let filters = bootstrap.pointer_mut(&format!("{CONNECTION_MANAGER}/http_filters"));
    if let (Some(Value::Array(filters)), None) = (filters, config) {
        filters.remove(0);
    }
    let counted = Counted::start(envoy, &bootstrap)?;
    let stream = |_| {
        let call = origin.call(counted.envoy.address(), "host: llm\r\n", &[b'x'; 200])?;
        let mut call = call.ok().context("a request was refused")?;
        call.respond(200, "content-type: text/event-stream\r\n")?;
        let mut chunks = [EVENT; CHUNKS - 1].into_iter().chain([LAST_EVENT, ""]);
        chunks.try_for_each(|chunk| call.send(chunk.as_bytes()))
    };
    (0..STREAMS).try_for_each(stream)?;
    let (total, ()) = counted.count(|| (0..STREAMS).try_for_each(stream))?;
    // A filter that has failed open is cheap too.
    ensure!(!counted.envoy.has_trapped(), "the module trapped");
    if config.is_some_and(|it| it["budgets"][0]["unit"] == "tokens") {
        let charged = counted.envoy.total("tidegate.tokens.")?;
        ensure!(
            charged == 2 * 150 * STREAMS as u64,
            "{charged} tokens were charged"
        );
    }
    Ok(total as f64 / STREAMS as f64)
}
