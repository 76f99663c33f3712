//! The endpoint's guards, tried in process with a fake clock and hand-made messages.

#[path = "../../../protocol/tests/wire/absurd.rs"]
mod absurd;
mod keys;
mod limits;
mod loans;
mod rejections;
mod savings;
mod scene;
mod script;
