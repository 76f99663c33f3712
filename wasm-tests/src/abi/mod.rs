//! The host's side of proxy-wasm 0.2.1 and WASI, with Envoy's answers and Envoy's failures.

mod guest;
mod root;
mod sandbox;
mod stream;
mod wasi;

use wasmtime::{InstancePre, Linker, Module, Result, Val, bail};

use guest::Guest;
pub use sandbox::{Phase, Root, Sandbox, Stream};

/// A hostcall's result. WASI's success is 0 too.
#[derive(Clone, Copy)]
enum Status {
    Ok = 0,
    NotFound = 1,
    BadArgument = 2,
    CasMismatch = 8,
    InternalFailure = 10,
}

/// Envoy has these, and the SDK's vtables import them, but the filter never calls them.
const UNUSED: [&str; 8] = [
    "proxy_close_stream",
    "proxy_done",
    "proxy_get_current_time_nanoseconds",
    "proxy_get_status",
    "proxy_set_buffer_bytes",
    "proxy_set_header_map_pairs",
    "_shared_queue",
    "proxy_grpc_",
];

type Hostcall = fn(&mut Guest) -> Result<Status>;

/// Fails on any import that is not listed here, as Envoy does on one that it lacks.
pub fn link(module: &Module) -> Result<InstancePre<Sandbox>> {
    let mut linker = Linker::new(module.engine());
    for import in module.imports() {
        let (space, name) = (import.module(), import.name());
        let (Some(hostcall), Some(ty)) = (find(space, name), import.ty().func().cloned()) else {
            bail!("the module imports {space}.{name}; if Envoy has it, add it to this host");
        };
        linker.func_new(space, name, ty, move |caller, arguments, results| {
            let mut guest = Guest::new(caller, arguments);
            guest.sandbox().meter.hostcalls += 1;
            results.fill(Val::I32(hostcall(&mut guest)? as i32));
            Ok(())
        })?;
    }
    linker.instantiate_pre(module)
}

fn find(space: &str, name: &str) -> Option<Hostcall> {
    Some(match (space, name) {
        ("env", "proxy_log") => root::log,
        ("env", "proxy_set_tick_period_milliseconds") => root::set_tick_period,
        ("env", "proxy_set_effective_context") => root::set_effective_context,
        ("env", "proxy_get_buffer_bytes") => root::get_buffer_bytes,
        ("env", "proxy_get_shared_data") => root::get_shared_data,
        ("env", "proxy_set_shared_data") => root::set_shared_data,
        ("env", "proxy_call_foreign_function") => root::call_foreign_function,
        ("env", "proxy_http_call") => root::http_call,
        ("env", "proxy_define_metric") => root::define_metric,
        ("env", "proxy_record_metric") => root::record_metric,
        ("env", "proxy_increment_metric") => root::increment_metric,
        ("env", "proxy_get_header_map_pairs") => stream::get_headers,
        ("env", "proxy_get_header_map_value") => stream::get_header,
        ("env", "proxy_add_header_map_value") => stream::add_header,
        ("env", "proxy_replace_header_map_value") => stream::replace_header,
        ("env", "proxy_remove_header_map_value") => stream::remove_header,
        ("env", "proxy_get_property") => stream::get_property,
        ("env", "proxy_set_property") => stream::set_property,
        ("env", "proxy_continue_stream") => stream::continue_stream,
        ("env", "proxy_send_local_response") => stream::send_local_response,
        ("wasi_snapshot_preview1", "clock_time_get") => wasi::clock_time_get,
        ("wasi_snapshot_preview1", "random_get") => wasi::random_get,
        ("wasi_snapshot_preview1", "environ_sizes_get") => wasi::environ_sizes_get,
        ("wasi_snapshot_preview1", "environ_get") => wasi::environ_get,
        ("wasi_snapshot_preview1", "fd_write") => wasi::fd_write,
        ("wasi_snapshot_preview1", "sched_yield") => |_| Ok(Status::Ok),
        ("wasi_snapshot_preview1", "proc_exit") => |_| bail!("the module exited"),
        ("env", name) if UNUSED.iter().any(|part| name.contains(part)) => {
            |_| bail!("this host lacks the hostcall")
        }
        _ => return None,
    })
}
