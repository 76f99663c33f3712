//! Reads a cluster with the user's own `kubectl`, and so with its contexts and credentials.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::resources::Pod;

const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct Kubectl {
    /// What chooses the cluster.
    flags: Vec<OsString>,
    /// What chooses the namespaces of a list.
    scope: String,
}

#[derive(Deserialize)]
struct List<T> {
    items: Vec<T>,
}

impl Kubectl {
    pub fn new(
        context: Option<String>,
        config: Option<PathBuf>,
        namespace: Option<String>,
    ) -> Self {
        let context = context.map(|name| ["--context".into(), name.into()]);
        let config = config.map(|path| ["--kubeconfig".into(), path.into()]);
        Self {
            flags: context.into_iter().chain(config).flatten().collect(),
            scope: namespace.map_or("--all-namespaces".into(), |it| format!("--namespace={it}")),
        }
    }

    /// The same cluster, with lists of one namespace.
    pub fn within(&self, namespace: &str) -> Self {
        Self {
            scope: format!("--namespace={namespace}"),
            ..self.clone()
        }
    }

    /// The kinds of resource that the cluster has in an API group, by their full names.
    pub fn kinds(&self, group: &str) -> anyhow::Result<Vec<String>> {
        let child = self.start(&["api-resources", &format!("--api-group={group}"), "-o=name"])?;
        let output = child.wait_with_output()?;
        // It fails if the API of any other group is down, but still prints what it has found.
        if !output.status.success() && output.stdout.is_empty() {
            return Err(complaint(&output));
        }
        let names = String::from_utf8_lossy(&output.stdout);
        Ok(names.lines().map(Into::into).collect())
    }

    /// Every resource of a kind that has the labels in `selector`.
    pub fn list<T: DeserializeOwned>(&self, kind: &str, selector: &str) -> anyhow::Result<Vec<T>> {
        let selector = format!("--selector={selector}");
        let json = self.run(&["get", kind, &self.scope, &selector, "-o=json"]);
        let json = json.with_context(|| format!("cannot list {kind}"))?;
        let list = serde_json::from_str::<List<T>>(&json);
        Ok(list.with_context(|| format!("cannot read {kind}"))?.items)
    }

    /// What a pod serves over HTTP, by way of the API server.
    pub fn fetch(&self, pod: &Pod, port: u16, path: &str) -> anyhow::Result<String> {
        let (namespace, name) = (&pod.metadata.namespace, &pod.metadata.name);
        let url = format!("--raw=/api/v1/namespaces/{namespace}/pods/{name}:{port}/proxy{path}");
        self.run(&["get", &url])
    }

    /// Forwards a local port to one on a pod's loopback, for as long as `visit` has its address.
    pub fn forward<T>(
        &self,
        pod: &Pod,
        port: u16,
        visit: impl FnOnce(&str) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let mut child = self.start(&[
            "port-forward",
            &format!("--namespace={}", pod.metadata.namespace),
            "--address=127.0.0.1",
            &format!("pod/{}", pod.metadata.name),
            &format!(":{port}"),
        ])?;
        let (tell, told) = mpsc::channel();
        let printed = BufReader::new(child.stdout.take().expect("it is piped")).lines();
        // This reads to the end, since kubectl prints a line for each connection.
        thread::spawn(move || {
            for line in printed.map_while(Result::ok) {
                tell.send(line).ok();
            }
        });
        let first = told.recv_timeout(PATIENCE).unwrap_or_default();
        let address = first.strip_prefix("Forwarding from ");
        let outcome = address.and_then(|it| it.split(' ').next()).map(visit);
        child.kill()?;
        let output = child.wait_with_output()?;
        outcome.unwrap_or_else(|| Err(complaint(&output)))
    }

    fn run(&self, args: &[&str]) -> anyhow::Result<String> {
        let output = self.start(args)?.wait_with_output()?;
        if !output.status.success() {
            return Err(complaint(&output));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    fn start(&self, args: &[&str]) -> anyhow::Result<Child> {
        Command::new("kubectl")
            .args(args)
            .args(&self.flags)
            .arg(format!("--request-timeout={PATIENCE:?}"))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot run kubectl; install it on PATH")
    }
}

fn complaint(output: &Output) -> anyhow::Error {
    let said = String::from_utf8_lossy(&output.stderr);
    anyhow!("{}", said.trim().lines().last().unwrap_or("kubectl failed"))
}
