//! What the fuzz targets share.

mod forgery;
mod stage;

pub use forgery::{Forgery, Kind, Topic, keyring};
pub use stage::Stage;
