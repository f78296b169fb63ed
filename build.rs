//! Rebuilds when a file that is built into the binary changes.

fn main() {
    println!("cargo::rerun-if-changed=policies");
    println!("cargo::rerun-if-changed=entities");
}
