//! Hostcalls on headers, properties and local replies.

use wasmtime::{Result, bail};

use super::{Guest, Phase, Sandbox, Status};
use crate::Headers;

const STREAM_REQUEST: u32 = 0;
const MAP_REQUEST: u32 = 0;
const MAP_RESPONSE: u32 = 2;
const MAP_CALLOUT_RESPONSE: u32 = 6;

/// Each map exists only in its own phase and in the access log's.
fn map(sandbox: &mut Sandbox, kind: u32) -> Option<&mut Headers> {
    if kind == MAP_CALLOUT_RESPONSE {
        return sandbox.response.as_mut().map(|(headers, _)| headers);
    }
    let stream = sandbox.stream()?;
    match (kind, stream.phase) {
        (MAP_REQUEST, Phase::Request | Phase::Log) => Some(&mut stream.request.headers),
        (MAP_RESPONSE, Phase::Response | Phase::Log) => Some(&mut stream.response.headers),
        _ => None,
    }
}

pub fn get_headers(guest: &mut Guest) -> Result<Status> {
    let kind = guest.word()?;
    let pairs = map(guest.sandbox(), kind).map(|headers| headers.to_abi());
    guest.give(Some(&pairs.unwrap_or_default()))
}

pub fn get_header(guest: &mut Guest) -> Result<Status> {
    let (kind, name) = (guest.word()?, guest.text()?);
    if let Some(stream) = guest
        .sandbox()
        .stream()
        .filter(|it| it.phase != Phase::Request)
        && (kind, &*name) == (MAP_RESPONSE, ":status")
    {
        let status = stream.response.status.to_string();
        return guest.give(Some(status.as_bytes()));
    }
    let Some(headers) = map(guest.sandbox(), kind) else {
        return Ok(Status::BadArgument);
    };
    let value = headers.get(&name).map(<[u8]>::to_vec);
    guest.give(value.as_deref())
}

pub fn add_header(guest: &mut Guest) -> Result<Status> {
    let (kind, name, value) = (guest.word()?, guest.text()?, guest.bytes()?);
    edit(guest, kind, |headers| headers.add(&name, &value))
}

pub fn replace_header(guest: &mut Guest) -> Result<Status> {
    let (kind, name, value) = (guest.word()?, guest.text()?, guest.bytes()?);
    edit(guest, kind, |headers| {
        headers.remove(&name);
        headers.add(&name, &value);
    })
}

pub fn remove_header(guest: &mut Guest) -> Result<Status> {
    let (kind, name) = (guest.word()?, guest.text()?);
    edit(guest, kind, |headers| headers.remove(&name))
}

fn edit(guest: &mut Guest, kind: u32, change: impl FnOnce(&mut Headers)) -> Result<Status> {
    let changed = map(guest.sandbox(), kind).map(change);
    Ok(changed.map_or(Status::BadArgument, |()| Status::Ok))
}

pub fn get_property(guest: &mut Guest) -> Result<Status> {
    let path = guest.text()?;
    let sandbox = guest.sandbox();
    let value = match path.split('\0').collect::<Vec<_>>()[..] {
        ["plugin_name"] => sandbox.root().map(|root| root.name.clone().into()),
        ["plugin_root_id"] => sandbox.root().map(|root| root.root_id.clone().into()),
        // Istio leaves it empty for every plugin.
        ["plugin_vm_id"] => Some(Vec::new()),
        ["xds", "node", "id"] => {
            Some(format!("node-{}", sandbox.process.lock().options.seed).into())
        }
        ["xds", "node", "locality", "region"] => {
            let region = sandbox.process.lock().options.region.clone();
            Some(region.unwrap_or_default().into())
        }
        ["request", "total_size"] => sandbox.stream().map(|stream| {
            let length = stream.request.headers.text("content-length");
            let body: u64 = length.and_then(|it| it.parse().ok()).unwrap_or(0);
            (body + stream.request.headers.to_abi().len() as u64)
                .to_le_bytes()
                .into()
        }),
        ["response", "code_details"] => Some(b"via_upstream".into()),
        ["response", "size"] => {
            (sandbox.stream()).map(|it| (it.response.body.len() as u64).to_le_bytes().into())
        }
        _ => (sandbox.stream()).and_then(|stream| stream.request.properties.get(&path).cloned()),
    };
    guest.give(value.as_deref())
}

pub fn set_property(guest: &mut Guest) -> Result<Status> {
    let (name, value) = (format!("wasm.{}", guest.text()?), guest.bytes()?);
    let Some(stream) = guest.sandbox().stream() else {
        return Ok(Status::NotFound);
    };
    stream.response.filter_state.insert(name, value);
    Ok(Status::Ok)
}

pub fn continue_stream(guest: &mut Guest) -> Result<Status> {
    let kind = guest.word()?;
    let stream = guest.sandbox().stream().filter(|stream| stream.is_held());
    match stream {
        Some(stream) if kind == STREAM_REQUEST => stream.forward(),
        _ => bail!("only a request that is held can go on"),
    }
    guest.sandbox().defer();
    Ok(Status::Ok)
}

pub fn send_local_response(guest: &mut Guest) -> Result<Status> {
    let (status, _details) = (guest.word()?, guest.bytes()?);
    let (body, headers) = (guest.bytes()?, guest.headers()?);
    if let Some(stream) = guest.sandbox().stream().filter(|s| !s.replied_locally) {
        stream.replied_locally = true;
        let response = &mut stream.response;
        (response.status, response.headers, response.body) = (status, headers, body);
        guest.sandbox().defer();
    }
    Ok(Status::Ok)
}
