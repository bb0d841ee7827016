//! Resources from a folder of YAML and JSON files, followed as it changes.

mod links;
mod read;
mod sync;

pub use links::write_private;
pub use read::{Contents, Entry, Report, read};
pub use sync::Folder;
