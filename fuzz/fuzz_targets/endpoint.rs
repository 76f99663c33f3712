//! Any signed payload, to a serving endpoint: as a proxy's call, a peer's call or a peer's reply.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tidegate_fuzz::{Forgery, Kind, Stage};

fuzz_target!(|frame: &[u8]| {
    if let Some(forgery) = Forgery::from_frame(frame).filter(|f| f.kind != Kind::ProxyReply) {
        Stage::play(forgery).check_endpoint();
    }
});
