//! The formats that outlive a release: the frame, its messages, and the config.

mod absurd;
mod config;
mod frames;
mod messages;
mod sample;
mod savings;
mod version_1;
