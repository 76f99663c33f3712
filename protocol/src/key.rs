//! What will do as the fleet's secret.

use hmac::{Hmac, Mac};
use sha2::Sha256;

/// One captured message lets anyone test guesses offline, so a key must be too long to guess.
const LEAST_BYTES: usize = 32;

/// Why a variable holds no usable key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// It is missing or blank.
    #[error(
        "{0} is not set; make a secret with `openssl rand -hex 32`, and give it to every endpoint \
         and proxy of the fleet"
    )]
    Missing(&'static str),
    /// It could be guessed.
    #[error(
        "{0} is shorter than {LEAST_BYTES} bytes; make a secret with `openssl rand -hex 32`, and \
         give it to every endpoint and proxy of the fleet"
    )]
    Short(&'static str),
}

/// A MAC under the `key` that a `variable` holds. Space around a key is dropped, because secrets
/// made from files tend to end in a newline.
pub(crate) fn mac(variable: &'static str, key: &str) -> Result<Hmac<Sha256>, KeyError> {
    match key.trim() {
        "" => Err(KeyError::Missing(variable)),
        key => (Hmac::new_from_slice(key.as_bytes()).ok())
            .filter(|_| key.len() >= LEAST_BYTES)
            .ok_or(KeyError::Short(variable)),
    }
}
