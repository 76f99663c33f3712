//! Any signed payload, as the reply to a worker under load.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tidegate_fuzz::{Forgery, Kind, Stage};

fuzz_target!(|frame: &[u8]| {
    if let Some(forgery) = Forgery::from_frame(frame).filter(|f| f.kind == Kind::ProxyReply) {
        Stage::play(forgery).check_endpoint();
    }
});
