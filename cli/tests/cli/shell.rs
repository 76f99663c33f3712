//! What a user meets at the prompt, whatever the command.

use std::io;

use crate::run::{Ran, command, tidegate};

const SPLIT: [&str; 6] = [
    "split",
    "examples/tidegate.yaml",
    "--budget",
    "shop",
    "--demand",
    "examples/demand.json",
];

/// The commands that `--help` lists after `path`.
fn commands_under(path: &[&str]) -> Vec<String> {
    let help = tidegate(path.iter().chain(&["--help"])).succeeds();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let entries = listed
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "));
    let names = entries.filter_map(|line| line.split_whitespace().next());
    names
        .filter(|name| *name != "help")
        .map(String::from)
        .collect()
}

#[test]
fn the_version_is_the_packages() {
    let version = concat!("tidegate ", env!("CARGO_PKG_VERSION"), "\n");
    assert_eq!(tidegate(["--version"]).succeeds(), version);
}

#[test]
fn every_commands_help_has_an_example() {
    let commands = commands_under(&[]);
    assert!(commands.contains(&"check".to_owned()), "{commands:?}");
    for name in &commands {
        let inner = commands_under(&[name]);
        let paths = inner.iter().map(|inner| format!("{name} {inner}"));
        for path in paths.chain(inner.is_empty().then(|| name.clone())) {
            let help = tidegate(path.split(' ').chain(["--help"])).succeeds();
            let examples = help
                .split_once("Example")
                .map_or("", |(_, examples)| examples);
            assert!(examples.contains(&format!("tidegate {path}")), "{help}");
        }
    }
}

#[test]
fn completions_know_every_command() {
    for shell in ["bash", "zsh", "fish"] {
        let script = tidegate(["completions", shell]).succeeds();
        for word in commands_under(&[])
            .iter()
            .map(String::as_str)
            .chain(["demand"])
        {
            assert!(script.contains(word), "{shell} lacks {word}");
        }
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    for args in [
        &["schema"][..],
        &["completions", "bash"],
        &["check", "examples/tidegate.yaml"],
        &SPLIT,
    ] {
        let (_, closed) = io::pipe().unwrap();
        let ran = Ran::from(command(args).stdout(closed).output().unwrap());
        let complaint = ran.stderr.lines().find(|line| !line.starts_with("note: "));
        assert_eq!((ran.code, complaint), (Some(0), None), "{args:?}");
    }
}

#[test]
fn a_closed_pipe_does_not_hide_a_failure() {
    let (_, closed) = io::pipe().unwrap();
    let status = command(["check", "missing.yaml"])
        .stderr(closed)
        .status()
        .unwrap();
    assert_eq!(status.code(), Some(1));
}
