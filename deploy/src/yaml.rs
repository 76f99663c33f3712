use serde_json::Value;

/// A stream of YAML documents, each with its keys in order.
///
/// Kubernetes and Envoy read YAML 1.1, so texts such as `no` and `1_000` come out quoted.
pub fn to_yaml(documents: &[Value]) -> String {
    let options = || serde_saphyr::ser_options! { folded_wrap_chars: usize::MAX };
    let print = |document: &Value| {
        let mut document = document.clone();
        document.sort_all_objects();
        serde_saphyr::to_string_with_options(&document, options()).expect("all JSON is YAML")
    };
    documents
        .iter()
        .map(print)
        .collect::<Vec<_>>()
        .join("---\n")
}
