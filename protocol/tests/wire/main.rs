//! The formats that outlive a release: the frame, its messages, and the config.

mod absurd;
mod clients;
mod config;
mod contents;
mod frames;
mod messages;
mod sample;
