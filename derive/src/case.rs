//! The conventions of serde's `rename_all`.

/// Renames a field, whose Rust name is in snake case. serde itself reports a `rule` that it does not know.
pub fn of_field(rule: &str, name: &str) -> String {
    let pascal = || name.split('_').map(|word| with_first(word, char::to_ascii_uppercase));
    match rule {
        "UPPERCASE" | "SCREAMING_SNAKE_CASE" => name.to_ascii_uppercase(),
        "PascalCase" => pascal().collect(),
        "camelCase" => with_first(&String::from_iter(pascal()), char::to_ascii_lowercase),
        "kebab-case" => name.replace('_', "-"),
        "SCREAMING-KEBAB-CASE" => name.replace('_', "-").to_ascii_uppercase(),
        _ => name.into(),
    }
}

/// Renames a variant, whose Rust name is in Pascal case.
pub fn of_variant(rule: &str, name: &str) -> String {
    match rule {
        "lowercase" => name.to_ascii_lowercase(),
        "UPPERCASE" => name.to_ascii_uppercase(),
        "camelCase" => with_first(name, char::to_ascii_lowercase),
        "snake_case" | "SCREAMING_SNAKE_CASE" | "kebab-case" | "SCREAMING-KEBAB-CASE" => {
            let letters = name.chars().enumerate().flat_map(|(at, letter)| {
                let gap = (at > 0 && letter.is_uppercase()).then_some('_');
                gap.into_iter().chain([letter.to_ascii_lowercase()])
            });
            of_field(rule, &String::from_iter(letters))
        }
        _ => name.into(),
    }
}

fn with_first(word: &str, change: fn(&char) -> char) -> String {
    let mut letters = word.chars();
    letters.next().as_ref().map(change).into_iter().chain(letters).collect()
}
