//! The parsers' laws, over seeded inputs made of the pieces that trouble each.
#![cfg(test)]

mod laws;

use anteroom_core::path::{Pattern, RouteTable, decoded_segments};
use anteroom_core::policy::{AuthKind, Rule};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn made_of(pieces: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(pieces), 0..most).prop_map(|pieces| pieces.concat())
}

/// The definition of a match, with no trie.
fn matches(pattern: &[&str], path: &[&str]) -> bool {
    match (pattern, path) {
        (["**", rest @ ..], _) => (0..=path.len()).any(|skipped| matches(rest, &path[skipped..])),
        ([step, rest @ ..], [segment, others @ ..]) => {
            (*step == "*" || step == segment) && matches(rest, others)
        }
        _ => pattern.is_empty() && path.is_empty(),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn paths(text in made_of(&["/", "admin", "ADMIN", "%61dmin", "x", ".", "..", "%2e", "%2F", "%25", "\\", ";", "?", "#", "%5c", "%20"], 8)) {
        laws::paths(&text);
    }

    #[test]
    fn cookies(text in made_of(&["sid", "a", "anteroom_x", "__Host-", "=", "=1", ";", "; ", ",", " ", "é"], 12)) {
        laws::cookies(&text);
    }

    #[test]
    fn hosts(text in made_of(&["app", "TEST", ".", ":", "80", "[", "]", "::1", "@", "/", "ü", "%2e", "*", " "], 8)) {
        laws::hosts(&text);
    }

    #[test]
    fn return_tos(text in made_of(&["https:", "http:", "/", "//", "\\", "app.test", "evil.test", ".", "@", ":", "443", "\t", "#", "?", "%2f"], 8)) {
        laws::return_tos(&text);
    }

    #[test]
    fn durations(text in made_of(&["1", "0", "99999", ".", "ms", "s", "m", "h", "d", "w", "-", "e", " "], 6)) {
        laws::durations(&text);
    }

    #[test]
    fn lists(text in made_of(&["email", "role", "a@x.test", "İ@x.test", "<", ">", "\"", ",", ";", "\t", "\n", "\r", " ", "\u{feff}", "Name"], 14)) {
        laws::lists(text.as_bytes());
    }

    #[test]
    fn the_trie_finds_the_first_rule_that_matches(
        patterns in prop::collection::vec(made_of(&["/a", "/b", "/*", "/**"], 5), 1..6),
        path in made_of(&["/a", "/b", "/c"], 6),
    ) {
        let rule = |text: &String| Rule::new(Pattern::parse(if text.is_empty() { "/" } else { text }).unwrap(), vec![AuthKind::None]);
        let segments: Vec<_> = path.split('/').skip(1).collect();
        let expected = patterns.iter().position(|pattern| matches(&pattern.split('/').skip(1).collect::<Vec<_>>(), &segments));
        prop_assert_eq!(RouteTable::new(patterns.iter().map(rule).collect()).find("GET", &decoded_segments(&path)), [expected; 2]);
    }
}
