//! Which rows to measure, and where their figures go.

use std::io::Write;
use std::path::PathBuf;

use regex::Regex;

/// The file that `report.py` wants the figures in. There is none in a plain `cargo bench`.
pub(crate) fn report_file() -> Option<PathBuf> {
    std::env::var_os("FROSTMAP_RESULTS").map(PathBuf::from)
}

/// criterion's filter, which it keeps to itself: the argument that is neither an option nor an option's value.
fn filter() -> Option<Regex> {
    const SWITCHES: &str = "--bench --test --list --exact --quick --verbose --quiet --noplot --discard-baseline \
                            --nocapture --show-output --ignored --include-ignored -n -v";
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        if !argument.starts_with('-') {
            let is_exact = std::env::args().any(|argument| argument == "--exact");
            let pattern = if is_exact { regex::escape(&argument) } else { argument };
            return Some(Regex::new(&pattern).expect("the filter must be a regular expression"));
        }
        if !argument.contains('=') && !SWITCHES.split(' ').any(|switch| switch == argument) {
            arguments.next();
        }
    }
    None
}

/// Whether the filter takes a row, for us or for one of `peers`. Slow preparation is left out if it does not.
pub fn is_wanted(row: &str, peers: &[&str]) -> bool {
    let mut names = ["frostmap"].iter().chain(peers).map(|who| format!("{row}/{who}"));
    filter().is_none_or(|filter| names.any(|name| filter.is_match(&name)))
}

/// Whether to measure a row that criterion cannot, such as a peak. It is left out of `--list` and `--test`.
pub fn is_figure_wanted(row: &str) -> bool {
    is_wanted(row, &[]) && !std::env::args().any(|word| word == "--list" || word == "--test")
}

/// Prints a row whose first figure is ours, and adds it to the report's file if there is one.
pub fn record(name: &str, unit: &str, figures: &[(&str, f64)]) {
    let show =
        |(who, figure): &(&str, f64)| format!("{who} {figure:.2} ({:.2}x)", figure / figures[0].1);
    println!("{name} ({unit}): {}", Vec::from_iter(figures.iter().map(show)).join(", "));
    if let Some(path) = report_file() {
        let mut file = std::fs::File::options().create(true).append(true).open(path).unwrap();
        let row = serde_json::json!({ "row": name, "unit": unit, "figures": figures });
        writeln!(file, "{row}").unwrap();
    }
}
