//! The part of WASI that Rust's standard library uses in Envoy.

use rand::RngCore;
use wasmtime::{Result, bail};

use super::{Guest, Status};
use crate::Level;

pub fn clock_time_get(guest: &mut Guest) -> Result<Status> {
    let (clock, _precision) = (guest.word()?, guest.long()?);
    let now = match clock {
        0 => guest.sandbox().process.lock().wall_clock(),
        1 => guest.sandbox().process.lock().monotonic_clock(),
        _ => bail!("Envoy has no clock {clock}"),
    };
    guest.put(&(now.0 * 1_000).to_le_bytes())
}

pub fn random_get(guest: &mut Guest) -> Result<Status> {
    let (address, mut bytes) = (guest.word()?, vec![0; guest.word()? as usize]);
    guest.sandbox().process.lock().rng.fill_bytes(&mut bytes);
    guest.write(address, &bytes)?;
    Ok(Status::Ok)
}

fn environment(guest: &mut Guest) -> Vec<String> {
    let process = guest.sandbox().process.lock();
    let variables = process.options.environment.iter();
    variables
        .map(|(name, value)| format!("{name}={value}\0"))
        .collect()
}

pub fn environ_sizes_get(guest: &mut Guest) -> Result<Status> {
    let variables = environment(guest);
    guest.put(&u32::try_from(variables.len())?.to_le_bytes())?;
    guest.put(&u32::try_from(variables.concat().len())?.to_le_bytes())
}

pub fn environ_get(guest: &mut Guest) -> Result<Status> {
    let (table, mut address) = (guest.word()?, guest.word()?);
    for (entry, variable) in (table..).step_by(4).zip(environment(guest)) {
        guest.write(entry, &address.to_le_bytes())?;
        guest.write(address, variable.as_bytes())?;
        address += u32::try_from(variable.len())?;
    }
    Ok(Status::Ok)
}

/// Envoy logs standard output as information and standard error as errors.
pub fn fd_write(guest: &mut Guest) -> Result<Status> {
    let level = if guest.word()? == 1 {
        Level::Info
    } else {
        Level::Error
    };
    let (table, count) = (guest.word()?, guest.word()?);
    let mut written = Vec::new();
    for &[address, length] in guest.read(table, count * 8)?.as_chunks().0.as_chunks().0 {
        written.extend(guest.read(u32::from_le_bytes(address), u32::from_le_bytes(length))?);
    }
    let text = String::from_utf8_lossy(&written).into_owned();
    guest.sandbox().log(level, text);
    guest.put(&u32::try_from(written.len())?.to_le_bytes())
}
