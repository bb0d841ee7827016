#![no_main]

#[allow(dead_code)]
#[path = "../../crates/core/tests/laws/mod.rs"]
mod laws;

libfuzzer_sys::fuzz_target!(|text: &str| laws::hosts(text));
