//! Two offers of one book are one key in a cache, and each still knows its supplier.

use std::error::Error;

use frostmap::record::Record;
use frostmap::{Memo, Schema, dict};

#[derive(Clone, Debug)]
struct Offer {
    supplier: &'static str,
    pence: u32,
}

/// Stands for a slow call to a catalogue.
fn write_blurb(book: &Record<Offer>) -> String {
    let text = |field| book[field].as_str().unwrap_or("unknown");
    format!("{}, by {} ({})", text("title"), text("author"), text("format"))
}

fn main() -> Result<(), Box<dyn Error>> {
    let books = Schema::builder("Book")
        .fields(["author", "title", "format"])
        .non_null(["title"])
        .defaults(dict! { "format" => "paperback" })
        .index_fields(["author", "title"])
        .build()?;

    let spoons = dict! { "title" => "Spoons", "author" => "Comyns" };
    let new = books.record(spoons, Offer { supplier: "the wholesaler", pence: 999 })?;
    let used = new.with_meta(Offer { supplier: "the market", pence: 350 });
    let bound = new.with("format", "hardback")?;

    let blurbs = Memo::<Record<Offer>, String>::new(100);
    for book in [&new, &used, &bound] {
        let blurb = blurbs.entry(book).or_insert_with(|| write_blurb(book));
        let Offer { supplier, pence } = book.meta();
        println!("{blurb}: {pence}p from {supplier}");
    }
    println!("3 offers needed {} blurbs", blurbs.stats().loads);

    let offer_key = used.index_key_builder().part("supplier", used.meta().supplier).build();
    for key in [used.index_key(), offer_key].into_iter().flatten() {
        println!("key for an outside cache: {key}");
    }

    if let Err(error) = books.record(dict! { "titel" => "Spoons" }, ()) {
        println!("{error}");
    }
    Ok(())
}
