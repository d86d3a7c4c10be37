//! A service that hangs for half a minute, to try `cargo unstall inspect` on.

use std::sync::Arc;
use std::time::Duration;

use unstall::sync::{Mutex, mpsc};

async fn charge(ledger: Arc<Mutex<u64>>, receipts: mpsc::Sender<u64>) {
    let mut total = ledger.lock().await;
    *total += 1;
    let _ = receipts.send(*total).await;
}

fn main() -> std::io::Result<()> {
    let runtime = unstall::runtime::Builder::new_multi_thread().inspect(true).build()?;
    let (ledger, (receipts, _unread)) = (Arc::new(Mutex::new(0)), mpsc::channel(16));
    for _ in 0..5017 {
        runtime.spawn(charge(ledger.clone(), receipts.clone()));
    }
    println!("in another terminal: cargo unstall inspect {}", std::process::id());
    runtime.block_on(async { unstall::time::sleep(Duration::from_secs(30)).await });
    Ok(())
}
