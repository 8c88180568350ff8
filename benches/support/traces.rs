//! Cache traces: files of one decimal key per line, plain or gzipped.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

pub struct Trace {
    pub name: String,
    pub keys: Vec<u64>,
    pub capacities: [usize; 3],
}

/// The traces in the folder that `FROSTMAP_TRACES` names.
pub fn all() -> Vec<Trace> {
    crate::files::named_by("FROSTMAP_TRACES").iter().filter_map(|path| read(path)).collect()
}

fn read(path: &Path) -> Option<Trace> {
    let (name, extension) = path.file_name()?.to_str()?.split_once(".txt")?;
    let file = std::fs::File::open(path).unwrap();
    let input: Box<dyn Read> = match extension {
        ".gz" => Box::new(flate2::read::GzDecoder::new(file)),
        _ => Box::new(file),
    };
    let parse = |(line, number): (std::io::Result<String>, u64)| {
        let key = line.ok().and_then(|line| line.trim().parse().ok());
        key.unwrap_or_else(|| panic!("{}:{number}: expected a decimal u64", path.display()))
    };
    let mut input = BufReader::new(input);
    // A licence or a note beside the traces starts with something else.
    input.fill_buf().unwrap().first().filter(|byte| byte.is_ascii_digit())?;
    let keys: Vec<u64> = input.lines().zip(1..).map(parse).collect();
    let capacities = match name {
        "web07" => [300, 1_200, 3_000],
        "orm-busy" => [625, 2_500, 10_000],
        "oltp" => [1_000, 5_000, 15_000],
        "p3" => [25_000, 50_000, 100_000],
        _ => {
            let distinct = keys.iter().collect::<HashSet<_>>().len();
            [100, 20, 5].map(|share| distinct.div_ceil(share))
        }
    };
    Some(Trace { name: name.to_owned(), keys, capacities })
}
