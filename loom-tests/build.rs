//! Makes the library's `sync` module take its primitives from this crate.

fn main() {
    println!("cargo::rustc-cfg=frostmap_loom");
}
