//! Inviting many people at once, from a CSV file or a pasted list.

mod plan;

pub use anteroom_core::address_list::LARGEST_LIST;
use anteroom_core::address_list::{LineError, parse_list};
pub use plan::{Outcome, Plan};

#[derive(Debug, thiserror::Error)]
pub enum BulkError {
    #[error("{}", summary(.0))]
    Lines(Vec<LineError>),
    #[error(transparent)]
    Store(#[from] anteroom_store::Error),
}

fn summary(errors: &[LineError]) -> String {
    const SHOWN: usize = 50;
    let mut lines = vec!["nobody was invited, because of these faults:".to_owned()];
    lines.extend(errors.iter().take(SHOWN).map(LineError::to_string));
    lines.extend((errors.len() > SHOWN).then(|| format!("and {} more", errors.len() - SHOWN)));
    lines.join("\n")
}
