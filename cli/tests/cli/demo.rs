//! `tidegate demo`, on real Envoys.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;
use tidegate_rig::{Artifact, http, wait_until};

use crate::run::{Scratch, command, tidegate};

/// A running demo.
struct Demo {
    child: Child,
    stdout: BufReader<ChildStdout>,
    seen: String,
    /// Its TMPDIR, which all that it starts inherits.
    folder: TempDir,
}

impl Demo {
    fn start(flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let mut demo = command(["demo", "--seconds", "24"].iter().chain(flags));
        demo.env("TMPDIR", folder.path()).stdout(Stdio::piped());
        let mut child = demo.spawn().unwrap();
        Self {
            stdout: BufReader::new(child.stdout.take().unwrap()),
            child,
            seen: String::new(),
            folder,
        }
    }

    /// Reads up to a line that holds `text`, and returns what follows it there.
    fn read_past(&mut self, text: &str) -> String {
        loop {
            let mut line = String::new();
            let read = self.stdout.read_line(&mut line).unwrap();
            assert!(read > 0, "no {text:?} in:\n{}", self.seen);
            self.seen += &line;
            if let Some((_, rest)) = line.split_once(text) {
                return rest.trim().to_owned();
            }
        }
    }

    fn run_to_end(mut self) -> Self {
        self.stdout.read_to_string(&mut self.seen).unwrap();
        self
    }

    /// How many live processes have inherited its environment.
    fn descendants(&self) -> usize {
        let mark = format!("TMPDIR={}\0", self.folder.path().display());
        let own = self.child.id().to_string();
        let processes = fs::read_dir("/proc").unwrap().flatten();
        processes
            .filter(|process| process.file_name() != *own)
            .filter_map(|process| fs::read(process.path().join("environ")).ok())
            .filter(|environment| String::from_utf8_lossy(environment).contains(&mark))
            .count()
    }

    fn left_nothing(&self) -> bool {
        self.descendants() == 0 && self.folder.path().read_dir().unwrap().count() == 0
    }

    fn interrupt(&self) {
        let kill = format!("kill -s INT {}", self.child.id());
        let status = Command::new("sh").args(["-c", &kill]).status().unwrap();
        assert!(status.success());
    }

    fn exit_code(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        println!("{}", self.seen);
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// The shares that it judges need a machine that never stalls, so those are left to `make demo`.
#[test]
fn the_demo_shows_an_attack_stays_within_the_budget_and_cleans_up() {
    let mut demo = Demo::start(&[]).run_to_end();
    let (_, attack) = demo.seen.split_once("Attack:").unwrap();
    let row = |start| attack.lines().find(|line| line.starts_with(start)).unwrap();
    let figures = |start| -> Vec<u32> {
        let words = row(start).split([' ', '%']);
        words.flat_map(str::parse).collect()
    };
    let [.., demand, _, admitted, refused] = <[u32; 8]>::try_from(figures("  region-a ")).unwrap();
    assert!(demand.abs_diff(admitted + refused) <= 1 && refused > admitted);
    let [visitors, attackers] = ["  best-effort visitors", "  attackers"].map(figures);
    assert!(!visitors.is_empty() && visitors.len() == attackers.len());

    assert_eq!(demo.seen.matches(" s  budget in force ").count(), 3);

    let [kept, broken] = ["\n  kept ", "\n  BROKEN "].map(|it| demo.seen.matches(it).count());
    assert_eq!(kept + broken, 6);
    for promise in ["Never over", "Same split everywhere", "Never the outage"] {
        assert!(
            demo.seen.contains(&format!("kept   {promise}")),
            "{promise}"
        );
    }
    assert_eq!(demo.exit_code(), Some(i32::from(broken > 0)));
    assert!(demo.seen.lines().all(|line| line.chars().count() <= 100));
    assert!(!demo.seen.contains('\x1b'));
    assert!(demo.left_nothing());
}

#[test]
fn a_fleet_that_refuses_nothing_fails_the_demo_even_if_it_keeps_running() {
    let envoy = Artifact::ENVOY.find(None).unwrap();
    let scratch = Scratch::new();
    let in_shadow_mode = format!(
        r#"#!/bin/sh
sed -i 's/\\"rpm\\"/\\"mode\\": \\"shadow\\", &/' "$2" && exec '{}' "$@"
"#,
        envoy.display()
    );
    let wrapper = scratch.file("envoy", in_shadow_mode);
    fs::set_permissions(&wrapper, fs::Permissions::from_mode(0o700)).unwrap();

    let mut demo = Demo::start(&["--keep-running", "--envoy", &wrapper]);
    let page = demo.read_past("Admin page: http://");
    demo.read_past("BROKEN Never over");
    demo.read_past("The traffic repeats");
    demo.read_past("region-a");
    let kill = format!("kill {}", demo.read_past("/  kill "));
    demo.read_past("Ctrl-C");

    assert!(
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
    let admin = page.trim_end_matches('/').parse().unwrap();
    wait_until("region-b to be missed", || {
        Ok(http::get(admin, "/v1/status")?.contains("silent-region"))
    })
    .unwrap();
    assert!(http::get(admin, "/").unwrap().contains("Tidegate"));

    demo.interrupt();
    assert_eq!(demo.exit_code(), Some(1));
    assert!(demo.left_nothing());
}

#[test]
fn ctrl_c_leaves_no_process() {
    let mut demo = Demo::start(&[]);
    demo.read_past("Peacetime");
    assert!(demo.descendants() >= 10);
    demo.interrupt();
    assert_eq!(demo.exit_code(), Some(130));
    assert!(demo.left_nothing());
}

#[test]
fn a_demo_that_is_killed_as_it_starts_leaves_no_process() {
    let mut demo = Demo::start(&[]);
    // Five endpoints and a proxy, each with its watchdog.
    wait_until("a proxy", || Ok(demo.descendants() >= 12)).unwrap();
    demo.child.kill().unwrap();
    wait_until("the fleet to end", || Ok(demo.descendants() == 0)).unwrap();
}

#[test]
fn a_missing_file_is_named_before_anything_starts() {
    for flag in ["--envoy", "--module", "--gossip"] {
        let error = tidegate(["demo", flag, "no/such/file"]).fails();
        assert!(error.contains("no/such/file is not a"), "{error}");
    }
}
