//! Hostcalls that need no stream: logs, time, shared data, callouts and metrics.

use tidegate_protocol::Span;
use wasmtime::Result;

use super::{Guest, Status};
use crate::{Callout, Cluster, Level};

const LEVEL_INFO: u32 = 2;
const BUFFER_RESPONSE_BODY: u32 = 1;
const BUFFER_CALLOUT_BODY: u32 = 4;
const BUFFER_PLUGIN_CONFIG: u32 = 7;
const METRIC_COUNTER: u32 = 0;

pub fn log(guest: &mut Guest) -> Result<Status> {
    let level = match guest.word()? {
        ..LEVEL_INFO => Level::Debug,
        LEVEL_INFO => Level::Info,
        3 => Level::Warn,
        _ => Level::Error,
    };
    let text = guest.text()?;
    guest.sandbox().log(level, text);
    Ok(Status::Ok)
}

pub fn set_tick_period(guest: &mut Guest) -> Result<Status> {
    let period = Span::from_millis(guest.word()?.into());
    let sandbox = guest.sandbox();
    if let Some(root) = sandbox.root() {
        root.tick_period = period;
    }
    sandbox.arm_timer();
    Ok(Status::Ok)
}

pub fn set_effective_context(guest: &mut Guest) -> Result<Status> {
    let id = guest.word()?;
    let sandbox = guest.sandbox();
    if !sandbox.roots.contains_key(&id) && !sandbox.streams.contains_key(&id) {
        return Ok(Status::BadArgument);
    }
    sandbox.effective = id;
    Ok(Status::Ok)
}

pub fn get_buffer_bytes(guest: &mut Guest) -> Result<Status> {
    let (kind, start, length) = (guest.word()?, guest.word()?, guest.word()?);
    let sandbox = guest.sandbox();
    let buffer = match kind {
        BUFFER_RESPONSE_BODY => sandbox.stream().and_then(|it| it.chunk.as_ref()),
        BUFFER_CALLOUT_BODY => sandbox.response.as_ref().map(|(_, body)| body),
        BUFFER_PLUGIN_CONFIG if sandbox.configuring => sandbox.root().map(|r| &r.config),
        _ => None,
    };
    let part = buffer.map(|buffer| {
        let rest = buffer.get(start as usize..).unwrap_or_default();
        rest[..rest.len().min(length as usize)].to_vec()
    });
    guest.give(part.as_deref())
}

/// Where Envoy takes its mutex, and so where another thread may get ahead.
fn contend(guest: &mut Guest) {
    let sandbox = guest.sandbox();
    sandbox.meter.shared_calls += 1;
    let schedule = sandbox.process.lock().schedule.clone();
    if let Some((schedule, thread)) = schedule.zip(sandbox.thread) {
        schedule.pause(thread);
    }
}

pub fn get_shared_data(guest: &mut Guest) -> Result<Status> {
    let key = guest.text()?;
    contend(guest);
    let process = guest.sandbox().process.lock();
    let Some((value, cas)) = process.shared_data.get(&key) else {
        return Ok(Status::NotFound);
    };
    let value = value.to_vec();
    drop(process);
    guest.give(Some(&value))?;
    guest.put(&cas.to_le_bytes())
}

pub fn set_shared_data(guest: &mut Guest) -> Result<Status> {
    let (key, value, cas) = (guest.text()?, guest.bytes()?, guest.word()?);
    contend(guest);
    let mut process = guest.sandbox().process.lock();
    let written = process.shared_data.set(&key, value, cas);
    Ok(if written {
        Status::Ok
    } else {
        Status::CasMismatch
    })
}

pub fn http_call(guest: &mut Guest) -> Result<Status> {
    let (cluster, headers, body) = (guest.text()?, guest.headers()?, guest.bytes()?);
    let (_trailers, timeout) = (guest.headers()?, Span::from_millis(guest.word()?.into()));
    let sandbox = guest.sandbox();
    let process = sandbox.process.clone();
    let mut process = process.lock();

    let complete = [":method", ":path", ":authority"].map(|name| headers.get(name).is_some());
    match process.clusters.get(&cluster) {
        Some(Cluster::Sending) if complete == [true; 3] => {}
        Some(Cluster::Failing) if complete == [true; 3] => return Ok(Status::InternalFailure),
        _ => return Ok(Status::BadArgument),
    }
    let (token, thread) = (sandbox.next_id(), sandbox.thread);
    if let Some((root, thread)) = sandbox.root().zip(thread) {
        let deadline = (timeout > Span::ZERO).then(|| process.elapsed + timeout);
        root.callouts.insert(token, deadline);
        process.callouts.push(Callout {
            thread,
            cluster,
            headers,
            body,
            module: root.module,
            token,
        });
    }
    guest.put(&token.to_le_bytes())
}

/// This host makes no internal redirects, so a declared property lives as long as any other.
pub fn call_foreign_function(guest: &mut Guest) -> Result<Status> {
    let (name, _arguments) = (guest.text()?, guest.bytes()?);
    guest.give((name == "declare_property").then_some(&[]))
}

pub fn define_metric(guest: &mut Guest) -> Result<Status> {
    let is_counter = guest.word()? == METRIC_COUNTER;
    let name = format!("wasmcustom.{}", guest.text()?);
    let sandbox = guest.sandbox();
    (sandbox.process.lock().metrics.entry(name.clone())).or_default();
    let id = u32::try_from(sandbox.metrics.len())?;
    sandbox.metrics.push((is_counter, name));
    guest.put(&id.to_le_bytes())
}

pub fn record_metric(guest: &mut Guest) -> Result<Status> {
    change_metric(guest, |is_counter, value, given| {
        Some(if is_counter { value } else { 0 }.wrapping_add_signed(given))
    })
}

pub fn increment_metric(guest: &mut Guest) -> Result<Status> {
    change_metric(guest, |is_counter, value, given| {
        (given > 0 || !is_counter).then(|| value.wrapping_add_signed(given))
    })
}

fn change_metric(guest: &mut Guest, change: fn(bool, u64, i64) -> Option<u64>) -> Result<Status> {
    let (id, given) = (guest.word()?, guest.long()?);
    let sandbox = guest.sandbox();
    let Some((is_counter, name)) = sandbox.metrics.get(id as usize) else {
        return Ok(Status::NotFound);
    };
    let metrics = &mut sandbox.process.lock().metrics;
    let Some(value) = change(*is_counter, metrics[name], given) else {
        return Ok(Status::BadArgument);
    };
    metrics.insert(name.clone(), value);
    Ok(Status::Ok)
}
