//! A primary and its replica, under three real sentinels.

use std::collections::HashMap;

use crate::server::Server;
use crate::wait::{comes_true, wait_until};

/// Two servers and their sentinels.
#[derive(Debug)]
pub struct Monitored {
    /// The primary as it was at the start, and its replica.
    pub servers: [Server; 2],
    /// They know of each other.
    pub sentinels: [Server; 3],
}

impl Monitored {
    /// The sentinels' name for the primary.
    pub const NAME: &str = "main";

    /// Starts them. The sentinels take a server for down after `down_after_millis` of silence.
    pub fn start(down_after_millis: u32) -> Self {
        let servers = Server::start_with_replica();
        let name = Self::NAME;
        let config = format!(
            "sentinel monitor {name} 127.0.0.1 {} 2\n\
             sentinel down-after-milliseconds {name} {down_after_millis}\n\
             sentinel failover-timeout {name} 10000\n",
            servers[0].port()
        );
        let sentinels = [(); 3].map(|()| Server::sentinel(&config));
        for sentinel in &sentinels {
            // They meet sooner, and do not stand down for 30 s if the machine stalls.
            sentinel.run::<()>("SENTINEL DEBUG publish-period 200 tilt-period 100");
        }
        let monitored = Self { servers, sentinels };
        let knows_all = |sentinel: &Server| {
            let state: HashMap<String, String> = sentinel.run(&format!("SENTINEL MASTER {name}"));
            state["num-other-sentinels"] == "2" && state["num-slaves"] == "1"
        };
        wait_until("the sentinels have met", || monitored.sentinels.iter().all(knows_all));
        for sentinel in &monitored.sentinels {
            // The default, four of which pass before an old primary is told of its successor.
            sentinel.run::<()>("SENTINEL DEBUG publish-period 2000");
        }
        monitored
    }

    /// The URL of the first sentinel.
    pub fn url(&self) -> String {
        self.sentinels[0].url()
    }

    /// The server that all the running sentinels name, if they agree.
    fn named(&self) -> Option<usize> {
        let question = format!("SENTINEL GET-MASTER-ADDR-BY-NAME {}", Self::NAME);
        let answers = self.sentinels.iter().filter_map(|sentinel| sentinel.try_run(&question).ok());
        let ports: Vec<_> = answers.map(|(_, port): (String, u16)| port).collect();
        self.servers.iter().position(|server| ports.iter().all(|&port| port == server.port()))
    }

    /// Has a sentinel promote the replica, and waits until all name it. The old primary is told
    /// only some seconds later.
    pub fn fail_over(&self) {
        let replica = 1 - self.named().expect("the sentinels agree");
        self.promote(replica);
        self.await_naming(replica);
    }

    /// Starts a failover, and waits until `replica` says that it is a primary.
    pub fn promote(&self, replica: usize) {
        let command = format!("SENTINEL FAILOVER {}", Self::NAME);
        for _ in 0..5 {
            wait_until("a failover starts", || self.sentinels[0].try_run::<()>(&command).is_ok());
            if comes_true(2000, || self.servers[replica].is_primary()) {
                return;
            }
        }
        panic!("{command} had no effect");
    }

    /// Waits until all the running sentinels name `server`.
    pub fn await_naming(&self, server: usize) {
        wait_until("the sentinels name the successor", || self.named() == Some(server));
    }
}
