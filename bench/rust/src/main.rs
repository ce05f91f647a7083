// tokio_peer THREADS WORKLOAD SIZE: the everyday workloads on tokio, with flume for a channel that has
// several readers. It prints the nanoseconds and the checksum.
use std::future::Future;
use std::pin::Pin;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::{spawn, time};

const CAPACITY: usize = 1024;
const CLIENTS: u64 = 16;
const LIMIT: Duration = Duration::from_secs(10);

async fn total(tasks: Vec<JoinHandle<u64>>) -> u64 {
    let mut sum = 0;
    for task in tasks {
        sum += task.await.unwrap();
    }
    sum
}

async fn stream<T: Send + 'static>(n: u64, make: fn(u64) -> T, worth: fn(T) -> u64) -> u64 {
    let (tx, mut rx) = mpsc::channel(CAPACITY);
    spawn(async move {
        for i in 0..n {
            tx.send(make(i)).await.unwrap();
        }
    });
    let mut sum = 0;
    while let Some(x) = rx.recv().await {
        sum += worth(x);
    }
    sum
}

async fn shared(n: u64) -> u64 {
    let (tx, rx) = flume::bounded(CAPACITY);
    let mut readers = vec![];
    for _ in 0..4 {
        let (tx, rx) = (tx.clone(), rx.clone());
        spawn(async move {
            for i in 0..n / 4 {
                tx.send_async(i).await.unwrap();
            }
        });
        readers.push(spawn(async move {
            let mut sum = 0;
            while let Ok(x) = rx.recv_async().await {
                sum += x;
            }
            sum
        }));
    }
    drop(tx);
    total(readers).await
}

async fn from_thread(n: u64) -> u64 {
    let (tx, mut rx) = mpsc::channel(CAPACITY);
    std::thread::spawn(move || (0..n).for_each(|i| tx.blocking_send(i).unwrap()));
    let mut sum = 0;
    while let Some(x) = rx.recv().await {
        sum += x;
    }
    sum
}

async fn ping_pong(n: u64) -> u64 {
    let (there, mut from) = mpsc::channel(1);
    let (back, mut reply) = mpsc::channel(1);
    spawn(async move {
        while let Some(x) = from.recv().await {
            back.send(x + 1).await.unwrap();
        }
    });
    let mut x = 0;
    for _ in 0..n {
        there.send(x).await.unwrap();
        x = reply.recv().await.unwrap();
    }
    x
}

async fn requests(n: u64) -> u64 {
    let (tx, mut rx) = mpsc::channel::<(u64, oneshot::Sender<u64>)>(64);
    spawn(async move {
        while let Some((x, reply)) = rx.recv().await {
            reply.send(x).unwrap();
        }
    });
    let client = |tx: mpsc::Sender<_>| async move {
        let mut sum = 0;
        for _ in 0..n / CLIENTS {
            let (reply, answer) = oneshot::channel();
            tx.send((1, reply)).await.unwrap();
            sum += answer.await.unwrap();
        }
        sum
    };
    total((0..CLIENTS).map(|_| spawn(client(tx.clone()))).collect()).await
}

async fn deadlines(n: u64) -> u64 {
    let client = || async move {
        let mut sum = 0;
        for _ in 0..n / CLIENTS {
            let child = spawn(async { 1 });
            sum += time::timeout(LIMIT, child).await.unwrap().unwrap();
        }
        sum
    };
    total((0..CLIENTS).map(|_| spawn(client())).collect()).await
}

fn fib(n: u64) -> Pin<Box<dyn Future<Output = u64> + Send>> {
    Box::pin(async move {
        if n < 2 {
            return n;
        }
        let other = spawn(fib(n - 1));
        fib(n - 2).await + other.await.unwrap()
    })
}

async fn run(workload: String, n: u64) -> u64 {
    match workload.as_str() {
        "pingpong" => ping_pong(n).await,
        "buffered" => stream(n, |i| i, |x| x).await,
        "strings" => stream(n, |_| "x".repeat(100), |s| s.len() as u64).await,
        "shared" => shared(n).await,
        "fromthread" => from_thread(n).await,
        "request" => requests(n).await,
        "deadline" => deadlines(n).await,
        "fib" => fib(n).await,
        _ => panic!("no such workload"),
    }
}

fn main() {
    let args: Vec<String> = std::env::args().collect();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(args[1].parse().unwrap())
        .enable_time()
        .build()
        .unwrap();
    let start = Instant::now();
    let task = runtime.spawn(run(args[2].clone(), args[3].parse().unwrap()));
    let checksum = runtime.block_on(task).unwrap();
    println!("{} {}", start.elapsed().as_nanos(), checksum);
}
