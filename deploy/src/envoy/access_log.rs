use serde_json::{Value, json};
use tidegate_protocol::config::{Client, Config};
use tidegate_protocol::matching::Kind;

use super::type_url;

/// Istio's default line, which has `%RESPONSE_CODE_DETAILS%` and all that a replay needs.
const LINE: &str = "[%START_TIME%] \"%REQ(:METHOD)% TARGET %PROTOCOL%\" %RESPONSE_CODE% %RESPONSE_FLAGS% \
    %RESPONSE_CODE_DETAILS% %CONNECTION_TERMINATION_DETAILS% \"%UPSTREAM_TRANSPORT_FAILURE_REASON%\" \
    %BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% \
    \"%REQ(X-FORWARDED-FOR)%\" \"%REQ(USER-AGENT)%\" \"%REQ(X-REQUEST-ID)%\" \"%REQ(:AUTHORITY)%\" \
    \"%UPSTREAM_HOST%\" %UPSTREAM_CLUSTER% %UPSTREAM_LOCAL_ADDRESS% %DOWNSTREAM_LOCAL_ADDRESS% \
    %DOWNSTREAM_REMOTE_ADDRESS% %REQUESTED_SERVER_NAME% %ROUTE_NAME%\n";

/// A connection manager's `access_log`, which writes a line for each request to the file at `path`, or
/// else to standard output. If the `config` names clients by a parameter, that may be a secret key, so the
/// log has no queries.
pub fn access_log(config: &Config, path: Option<&str>) -> Value {
    let clients = config.quotas().iter().map(|quota| &quota.client);
    let mut sources = clients.chain(&config.client).flat_map(Client::sources);
    let target = if sources.any(|source| matches!(source.kind(), Kind::Query(_))) {
        "%PATH(NQ:ORIG_OR_PATH)%"
    } else {
        "%REQ(X-ENVOY-ORIGINAL-PATH?:PATH)%"
    };
    let (name, kind) = match path {
        Some(_) => ("file", "file.v3.FileAccessLog"),
        None => ("stdout", "stream.v3.StdoutAccessLog"),
    };
    let mut logger = json!({
        "@type": type_url(&format!("envoy.extensions.access_loggers.{kind}")),
        "log_format": { "text_format_source": { "inline_string": LINE.replace("TARGET", target) } },
    });
    if let Some(path) = path {
        logger["path"] = json!(path);
    }
    json!([{ "name": format!("envoy.access_loggers.{name}"), "typed_config": logger }])
}
