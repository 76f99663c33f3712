//! Reads a cluster with the user's own `kubectl`, and so with its contexts and credentials.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::resources::Pod;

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

    /// The kinds of resource that the cluster has in an API group, by their full names.
    pub fn kinds(&self, group: &str) -> anyhow::Result<Vec<String>> {
        let names = self.run(&["api-resources", &format!("--api-group={group}"), "-o=name"])?;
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

    fn run(&self, args: &[&str]) -> anyhow::Result<String> {
        let mut command = Command::new("kubectl");
        command.args(args).args(&self.flags);
        command.arg("--request-timeout=20s").stdin(Stdio::null());
        let output = (command.output()).context("cannot run kubectl; install it on PATH")?;
        let said = String::from_utf8_lossy(&output.stderr);
        let last_word = said.trim().lines().last().unwrap_or("kubectl failed");
        ensure!(output.status.success(), "{last_word}");
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}
