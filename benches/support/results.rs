//! Which rows to measure, and where their figures go.

use std::io::Write;

/// Whether the name has each of the words that the command line gives.
pub fn is_wanted(name: &str) -> bool {
    std::env::args().skip(1).all(|word| word.starts_with('-') || name.contains(&word))
}

/// Prints a row whose first figure is ours, and adds it to the file that `report.py` may have named.
pub fn record(name: &str, unit: &str, figures: &[(&str, f64)]) {
    let show =
        |(who, figure): &(&str, f64)| format!("{who} {figure:.2} ({:.2}x)", figure / figures[0].1);
    println!("{name} ({unit}): {}", Vec::from_iter(figures.iter().map(show)).join(", "));
    if let Some(path) = std::env::var_os("FROSTMAP_RESULTS") {
        let mut file = std::fs::File::options().create(true).append(true).open(path).unwrap();
        let row = serde_json::json!({ "row": name, "unit": unit, "figures": figures });
        writeln!(file, "{row}").unwrap();
    }
}
