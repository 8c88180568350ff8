//! The manual's links must work both as Markdown files and in the reference.

use std::fs;

/// The text between each `open` and the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: char) -> impl Iterator<Item = &'a str> {
    text.split(open).skip(1).filter_map(move |rest| Some(rest.split_once(close)?.0))
}

#[test]
fn every_link_between_pages_leads_to_a_heading_in_both_forms() {
    let (modules, mut links) = (include_str!("../src/docs.rs"), 0);
    for path in fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path()) {
        let page = fs::read_to_string(&path).unwrap();
        let inline = between(&page, "](", ')').find(|target| target.contains(".md"));
        assert_eq!(inline, None, "{path:?} must link by a label, as src/docs.rs explains");
        for label in between(&page, "][", ']').filter(|label| label.contains(".md")) {
            links += 1;
            assert!(page.contains(&format!("[{label}]: {label}\n")), "{path:?} lacks {label}");
            let definition = format!("[{label}]: crate::docs::{}\n", label.replace(".md", ""));
            assert!(modules.contains(&definition), "src/docs.rs lacks {definition}");

            let (file, anchor) = label.split_once('#').unwrap_or((label, ""));
            let target = fs::read_to_string(format!("docs/{file}")).unwrap();
            let is_anchor = |heading: &str| heading.to_lowercase().replace(' ', "-") == anchor;
            assert!(anchor.is_empty() || between(&target, "## ", '\n').any(is_anchor), "{label}");
        }
    }
    assert!(links > 0);
}
