//! Inviting many people at once, from a CSV file or a pasted list.

mod list;
mod plan;

pub use list::{Row, parse_list};
pub use plan::{Outcome, Plan};

pub const MOST_ROWS: usize = 100_000;
pub const LARGEST_LIST: usize = 32 << 20;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct LineError {
    pub line: usize,
    pub message: String,
}

impl LineError {
    fn new(line: usize, message: impl Into<String>) -> Self {
        Self { line, message: message.into() }
    }
}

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
