//! A proxy to a test's own server, which can hold back or replace replies, and cut or silence
//! connections.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use test_server::Server;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

#[derive(Clone, Copy, Default)]
struct Valve {
    held: bool,
    /// How many more reads may pass while it is held.
    passes: u32,
    cuts: u32,
    /// How many connections have been made.
    accepted: u32,
    /// Those before this one pass nothing either way.
    silent_before: u32,
    /// The server's port, for new connections.
    target: u16,
    /// Sent in place of the next piece.
    substitute: Option<&'static str>,
}

pub(crate) struct Proxy {
    port: u16,
    valve: watch::Sender<Valve>,
    task: JoinHandle<()>,
}

impl Proxy {
    pub(crate) async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let (port, target) = (listener.local_addr().unwrap().port(), server.port());
        let valve = watch::Sender::new(Valve { target, ..Valve::default() });
        let shared = valve.clone();
        let task = tokio::spawn(async move {
            let mut relays = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                relays.spawn(relay(client, shared.clone()));
            }
        });
        Self { port, valve, task }
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Keeps back all that the server sends. Requests still reach it.
    pub(crate) fn hold(&self) {
        self.valve.send_modify(|valve| valve.held = true);
    }

    /// Lets through only the first piece that was kept back on the tracking connection.
    pub(crate) fn pass_one(&self) {
        self.valve.send_modify(|valve| valve.passes += 1);
    }

    pub(crate) fn release(&self) {
        self.valve.send_modify(|valve| valve.held = false);
    }

    /// Keeps back all that passes on the connections that are open. New ones work.
    pub(crate) fn silence(&self) {
        self.valve.send_modify(|valve| valve.silent_before = valve.accepted);
    }

    /// Delivers what [`silence`](Self::silence) kept back, though the client may have gone.
    pub(crate) fn end_silence(&self) {
        self.valve.send_modify(|valve| valve.silent_before = 0);
    }

    /// Sends new connections to `server`.
    pub(crate) fn switch_to(&self, server: &Server) {
        self.valve.send_modify(|valve| valve.target = server.port());
    }

    pub(crate) fn replace_next_reply(&self, reply: &'static str) {
        self.valve.send_modify(|valve| valve.substitute = Some(reply));
    }

    /// Closes the connections that are open, and loses what was kept back.
    pub(crate) fn cut(&self) {
        self.valve.send_modify(|valve| valve.cuts += 1);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(mut client: TcpStream, valve: watch::Sender<Valve>) -> io::Result<()> {
    let Valve { cuts, target, accepted: number, .. } = *valve.borrow();
    valve.send_modify(|valve| valve.accepted += 1);
    let mut server = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let [mut opened, mut audible, mut cut] = [(); 3].map(|()| valve.subscribe());
    let is_tracking = AtomicBool::new(false);
    let requests = async {
        let mut buffer = vec![0; 1 << 16];
        while let read @ 1.. = from_client.read(&mut buffer).await? {
            let piece = &buffer[..read];
            is_tracking.fetch_or(piece.windows(8).any(|word| word == b"TRACKING"), Relaxed);
            _ = audible.wait_for(|valve| number >= valve.silent_before).await;
            to_server.write_all(piece).await?;
        }
        Ok(())
    };
    let replies = async {
        let mut buffer = vec![0; 1 << 16];
        while let read @ 1.. = from_server.read(&mut buffer).await? {
            let is_open = |valve: &Valve| {
                let may_pass = valve.passes > 0 && is_tracking.load(Relaxed);
                number >= valve.silent_before && (!valve.held || may_pass)
            };
            _ = opened.wait_for(is_open).await;
            let mut piece = &buffer[..read];
            valve.send_modify(|valve| {
                valve.passes = valve.passes.saturating_sub(1);
                piece = valve.substitute.take().map_or(piece, str::as_bytes);
            });
            to_client.write_all(piece).await?;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        _ = cut.wait_for(|valve| valve.cuts != cuts) => Ok(()),
        sent = requests => sent,
        received = replies => received,
    }
}
