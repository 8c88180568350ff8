//! An instance of a shop that caches prices, shares them with the other instances, and keeps them right.
//!
//!     cargo run --features redis --example prices redis://127.0.0.1 FOLDER
//!
//! Start two on one folder, which stands for their database. Type `tea 350` in one to set a price, and `tea` in
//! either to get it. Start one again, and it serves what was loaded before without asking the database.

use std::error::Error;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use frostmap::Memo;
use frostmap::config::Redis;
use frostmap::fleet::Backplane;

fn read_price(database: &Path, item: &str) -> io::Result<Option<String>> {
    match fs::read_to_string(database.join(item)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn serve(url: &str, database: &Path) -> Result<(), Box<dyn Error>> {
    let memo = Memo::<String, Option<String>>::new(10_000);
    let prices = Backplane::new(Redis::new(url, "shop:prices")?)?
        .link("prices", &memo)?
        .keep_nothing_after(Duration::from_secs(10))?
        .share("v1", Duration::from_secs(3_600))?;
    println!("ready");

    for line in io::stdin().lines() {
        match line?.split_whitespace().collect::<Vec<_>>()[..] {
            [item] if item.chars().all(char::is_alphanumeric) => {
                let mut source = "cache";
                let price = prices.get_or_try_insert_with(item, || {
                    source = "database";
                    read_price(database, item)
                })?;
                println!("{item}: {} from the {source}", price.as_deref().unwrap_or("no price"));
            }
            [item, price] if item.chars().all(char::is_alphanumeric) => {
                // The database first: a load that began before this is superseded by the invalidation.
                fs::write(database.join(item), price)?;
                match prices.invalidate(item) {
                    Ok(()) => println!("{item} is set"),
                    Err(error) => println!("{item} is set, but: {error}"),
                }
            }
            _ => println!("type `ITEM` or `ITEM PRICE`"),
        }
    }
    Ok(())
}

fn main() {
    let outcome = match &Vec::from_iter(std::env::args().skip(1))[..] {
        [url, folder] => serve(url, Path::new(folder)),
        _ => Err("usage: prices URL FOLDER".into()),
    };
    if let Err(error) = outcome {
        eprintln!("{error}");
        std::process::exit(1);
    }
}
