//! Finds Tidegate's configs among a file's documents, which may be Kubernetes manifests.

use anyhow::bail;

use super::document::Document;
use super::tree::{Content, Node};

/// The configs in `documents`: bare ones, and those in Istio's plugin manifests.
pub fn configs(documents: Vec<Document>) -> anyhow::Result<Vec<Document>> {
    let Some(file) = documents.first().map(|first| first.file.clone()) else {
        return Ok(Vec::new());
    };
    let mut candidates = Vec::new();
    for document in documents {
        collect(document.root, &mut candidates);
    }
    // A lone candidate is checked whatever it looks like, so that a slip in `budgets` is named.
    if candidates.len() > 1 {
        candidates.retain(|candidate| candidate.is_ours);
    }
    if candidates.is_empty() {
        bail!(
            "{file}: found no Tidegate config; expected `budgets` at the top, in a WasmPlugin's \
             spec.pluginConfig or in a TrafficExtension's spec.wasm.pluginConfig"
        );
    }
    let document = |found: Candidate| Document {
        file: file.clone(),
        root: found.config,
    };
    Ok(candidates.into_iter().map(document).collect())
}

struct Candidate {
    config: Node,
    /// Whether anything marks it as Tidegate's rather than another plugin's.
    is_ours: bool,
}

fn collect(node: Node, candidates: &mut Vec<Candidate>) {
    let spec = node.get("spec");
    let plugin = match node.get("kind").and_then(Node::as_str) {
        Some("WasmPlugin") => spec,
        Some("TrafficExtension") => spec.and_then(|spec| spec.get("wasm")),
        Some("List") => {
            let items = node.get("items").map_or(&[][..], Node::items);
            return items
                .iter()
                .for_each(|item| collect(item.clone(), candidates));
        }
        Some(_) if node.get("budgets").is_none() => None,
        // Not a manifest, so it can be nobody else's.
        _ => {
            return candidates.push(Candidate {
                config: node,
                is_ours: true,
            });
        }
    };
    let Some(plugin) = plugin else { return };
    let config = plugin.get("pluginConfig").cloned().unwrap_or(Node {
        line: plugin.line,
        content: Content::Mapping(Vec::new()),
    });
    let url = plugin.get("url").and_then(Node::as_str);
    let is_ours =
        config.get("budgets").is_some() || url.is_some_and(|url| url.contains("tidegate"));
    candidates.push(Candidate { config, is_ours });
}
