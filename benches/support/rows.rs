//! Rows of eight fields, as an API might send them, and their schema.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use frostmap::{Dict, Schema, Value, dict};

pub fn schema() -> Schema {
    let fields = ["id", "title", "author", "year", "price", "in_stock", "format", "rating"];
    Schema::builder("Book").fields(fields).non_null(["id", "title"]).build().unwrap()
}

/// Its keys are not in the schema's order.
pub fn row(id: u64) -> Dict {
    dict! {
        "author" => "Comyns", "format" => "paperback", "id" => id, "in_stock" => true,
        "price" => 9.99, "rating" => Value::Null, "title" => format!("Volume {id}"), "year" => 1950,
    }
}

pub fn as_map(row: &Dict) -> HashMap<String, Value, RandomState> {
    row.iter().map(|(key, value)| (key.as_str().to_owned(), value.clone())).collect()
}
