//! Processes batches of records, keeps a few of each, and shows the memory going back.
//!
//! Run it with `cargo run -p slab-tls --example batches`.

use std::error::Error;

use slab_tls::{Slab, SlabBox};

struct Record {
    id: u64,
    readings: [f64; 15],
}

fn main() -> Result<(), Box<dyn Error>> {
    let slab = Slab::builder().limit_bytes(64 << 20).build()?;
    let lasting = slab.open_epoch()?;
    let mut outliers = Vec::new();

    for number in 0..3 {
        let batch = slab.open_epoch()?;
        let mut records = Vec::new();
        for id in number * 100_000..(number + 1) * 100_000 {
            let readings = [(id % 1000) as f64; 15];
            records.push(slab.alloc(batch, Record { id, readings })?);
        }
        for record in records {
            if record.readings[0] > 998.0 {
                // Left in the batch's epoch, each survivor would keep a whole slab.
                let kept = slab.alloc(lasting, SlabBox::into_inner(record))?;
                outliers.push(SlabBox::into_handle(kept));
            }
        }
        let released_kib = slab.close_epoch(batch)?.released_bytes / 1024;
        let resident_kib = slab.stats().resident_bytes / 1024;
        println!("batch {number}: {released_kib} KiB released, {resident_kib} KiB resident");
    }

    println!("{} outliers, the first of them record {}", outliers.len(), slab.get(outliers[0])?.id);
    Ok(())
}
