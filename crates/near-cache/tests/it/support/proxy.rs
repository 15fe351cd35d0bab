//! A proxy to a test's own server, which can hold back or replace replies, and cut connections.

use std::net::Ipv4Addr;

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

    /// Lets through only the first piece that was kept back.
    pub(crate) fn pass_one(&self) {
        self.valve.send_modify(|valve| valve.passes += 1);
    }

    pub(crate) fn release(&self) {
        self.valve.send_modify(|valve| valve.held = false);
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
    let Valve { cuts, target, .. } = *valve.borrow();
    let mut server = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let (mut opened, mut cut) = (valve.subscribe(), valve.subscribe());
    let replies = async {
        let mut buffer = vec![0; 1 << 16];
        while let read @ 1.. = from_server.read(&mut buffer).await? {
            _ = opened.wait_for(|valve| !valve.held || valve.passes > 0).await;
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
        sent = io::copy(&mut from_client, &mut to_server) => sent.map(drop),
        received = replies => received,
    }
}
