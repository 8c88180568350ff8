//! Takes the traces of a value out of a message that someone else's code wrote.

use super::Value;

const MARK: &str = "<hidden>";

/// `message` without the quotations, and without the words that occur in `value`.
pub(crate) fn without(value: &Value, message: &str) -> String {
    let mut scalars = Vec::new();
    collect_scalars(value, &mut scalars);
    let mut message = hide_quotations(message, &scalars);
    // A value made of punctuation has no words to find.
    for scalar in scalars.iter().filter(|scalar| scalar.contains(is_punctuation)) {
        message = message.replace(scalar.as_str(), MARK);
    }
    scalars.iter_mut().for_each(|scalar| *scalar = scalar.to_lowercase());
    let pieces = message.split(MARK).map(|piece| hide_words(piece, &scalars));
    pieces.collect::<Vec<_>>().join(MARK)
}

fn is_punctuation(c: char) -> bool {
    !c.is_alphanumeric() && !c.is_whitespace()
}

fn collect_scalars(value: &Value, scalars: &mut Vec<String>) {
    match value {
        Value::Null => {}
        Value::Text(text) => scalars.push(text.to_string()),
        Value::Bytes(bytes) => {
            scalars.extend([String::from_utf8_lossy(bytes).into(), format!("{bytes:?}")])
        }
        Value::List(items) => items.iter().for_each(|item| collect_scalars(item, scalars)),
        Value::Dict(dict) => dict.values().for_each(|item| collect_scalars(item, scalars)),
        scalar => scalars.push(format!("{scalar:?}")),
    }
}

/// Hides what stands between two like quotes, if it is part of a scalar or has an escape in it.
fn hide_quotations(message: &str, scalars: &[String]) -> String {
    let mut hidden = String::new();
    let mut rest = message;
    while let Some(at) = rest.find(['"', '\'', '`']) {
        let (before, after) = rest.split_at(at + 1);
        hidden.push_str(before);
        let shows_value = |quoted: &str| {
            !quoted.is_empty()
                && (quoted.contains('\\') || scalars.iter().any(|s| s.contains(quoted)))
        };
        rest = match after.find(&before[at..]) {
            Some(end) if shows_value(&after[..end]) => {
                hidden.push_str(MARK);
                &after[end..]
            }
            _ => after,
        };
    }
    hidden + rest
}

fn hide_words(message: &str, scalars: &[String]) -> String {
    let is_separator = |c: char| !c.is_alphanumeric();
    let mut hidden = String::new();
    for piece in message.split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        let lower = word.to_lowercase();
        // One or two letters occur in a long value by chance, so they must match a whole word of it.
        let shows = |scalar: &String| match lower.len() {
            0 => false,
            1 | 2 => scalar.split(is_separator).any(|part| part == lower),
            _ => scalar.contains(&lower) || (scalar.len() > 2 && lower.contains(scalar.as_str())),
        };
        hidden.push_str(if scalars.iter().any(shows) { MARK } else { word });
        hidden.push_str(&piece[word.len()..]);
    }
    hidden
}
