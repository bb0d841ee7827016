//! The `anteroom` binary: command line and wiring only.

mod cli;
mod commands;
mod envoy;
mod output;
mod server;
mod state;
mod templates;

use std::process::ExitCode;

/// glibc's allocator leaves gaps between cached credentials that add a third to their size.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
