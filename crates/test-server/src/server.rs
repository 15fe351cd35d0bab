//! One server process.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use redis::{Client, Connection, FromRedisValue, RedisResult};
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use crate::wait::{MOST_POLLS, comes_true, wait_until};

/// What to tell someone who has no server.
pub const MISSING: &str = "valkey-server or redis-server on the PATH: `apt install redis-server`, \
                           or `micromamba install -c conda-forge valkey-server`";

const SENTINEL_CONFIG: &str = "sentinel.conf";

/// The server that is on the `PATH`.
pub fn program() -> Option<&'static str> {
    static FOUND: OnceLock<Option<&str>> = OnceLock::new();
    let runs = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    *FOUND.get_or_init(|| ["valkey-server", "redis-server"].into_iter().find(runs))
}

/// A free loopback port.
///
/// On Linux it stays bound, though not listening. A server can still take it, and while that server
/// is down a client is refused, instead of reaching whoever got the port next.
#[derive(Debug)]
pub struct Port {
    number: u16,
    _claim: Option<Socket>,
}

impl Port {
    /// Has the system choose one.
    pub fn reserve() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).expect("a socket");
        socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into()).expect("a free port");
        socket.set_reuse_address(true).expect("SO_REUSEADDR");
        let address = socket.local_addr().ok().and_then(|address| address.as_socket());
        let number = address.expect("a bound socket has an address").port();
        Self { number, _claim: cfg!(target_os = "linux").then_some(socket) }
    }

    /// Its number.
    pub fn number(&self) -> u16 {
        self.number
    }
}

/// A server on a loopback port of its own, which saves nothing and is killed when this is dropped.
#[derive(Debug)]
pub struct Server {
    process: Child,
    port: Port,
    options: Vec<String>,
    dir: TempDir,
}

impl Server {
    /// Starts one with the default configuration, and waits until it is ready.
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// Starts one with more options, such as `["--requirepass", "secret"]`.
    pub fn with(options: &[&str]) -> Self {
        Self::start_in(TempDir::new().expect("a temporary folder"), options)
    }

    /// Starts a primary and a replica, and waits until they are in step.
    pub fn start_with_replica() -> [Self; 2] {
        let servers = [(); 2].map(|()| Self::with(&["--repl-diskless-sync-delay", "0"]));
        servers[1].follow(&servers[0]);
        servers
    }

    /// Starts a sentinel with this configuration file.
    pub(crate) fn sentinel(config: &str) -> Self {
        let dir = TempDir::new().expect("a temporary folder");
        fs::write(dir.path().join(SENTINEL_CONFIG), config).expect("a configuration file");
        Self::start_in(dir, &[])
    }

    fn start_in(dir: TempDir, options: &[&str]) -> Self {
        let port = Port::reserve();
        let options: Vec<_> = options.iter().map(|&option| option.to_owned()).collect();
        let mut server = Self { process: spawn(&port, &options, &dir), port, options, dir };
        server.wait_until_ready();
        server
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port.number
    }

    /// Its URL, without a password.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port())
    }

    /// A blocking connection.
    pub fn connect(&self) -> Connection {
        let connection = Client::open(self.url()).and_then(|client| client.get_connection());
        connection.expect("the server accepts a connection")
    }

    /// Runs a command, split at spaces, as another client.
    pub fn run<T: FromRedisValue>(&self, command: &str) -> T {
        self.try_run(command).unwrap_or_else(|error| panic!("{command}: {error}"))
    }

    /// Like [`run`](Self::run), for a command that may fail.
    ///
    /// # Errors
    /// If the server is down, or refuses it.
    pub fn try_run<T: FromRedisValue>(&self, command: &str) -> RedisResult<T> {
        let words: Vec<_> = command.split(' ').collect();
        redis::Cmd::new().arg(words).query(&mut Client::open(self.url())?.get_connection()?)
    }

    /// Whether it says that it is a primary.
    pub fn is_primary(&self) -> bool {
        self.reports("role:master")
    }

    /// Makes it a replica of `primary`, and waits until they are in step.
    pub fn follow(&self, primary: &Self) {
        let command = format!("REPLICAOF 127.0.0.1 {}", primary.port());
        wait_until("it takes the order", || self.try_run::<()>(&command).is_ok());
        wait_until("it is in step", || self.is_in_step() && primary.reports("state=online"));
    }

    pub(crate) fn is_in_step(&self) -> bool {
        self.reports("master_link_status:up")
    }

    /// False if it does not answer, as when a sentinel kills its clients to change its role.
    pub(crate) fn reports(&self, words: &str) -> bool {
        self.try_run::<String>("INFO replication").is_ok_and(|info| info.contains(words))
    }

    /// How many times it has run `command`, which is in lower case.
    pub fn calls(&self, command: &str) -> u64 {
        let (info, label) =
            (self.run::<String>("INFO commandstats"), format!("cmdstat_{command}:calls="));
        let count = info.lines().find_map(|line| line.strip_prefix(&label)?.split(',').next());
        count.map_or(0, |count| count.parse().expect("a count"))
    }

    /// Ends the process, as a crash would.
    pub fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    /// Kills it, and starts an empty one on the same port.
    pub fn restart(&mut self) {
        self.kill();
        self.process = spawn(&self.port, &self.options, &self.dir);
        self.wait_until_ready();
    }

    /// Freezes the process. Its connections stay open, and silent.
    #[cfg(unix)]
    pub fn stop(&self) {
        use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
        let pid = Pid::from_child(&self.process);
        kill_process(pid, Signal::STOP).expect("the server is running");
        waitpid(Some(pid), WaitOptions::UNTRACED).expect("the server stops");
    }

    /// Undoes [`stop`](Self::stop).
    #[cfg(unix)]
    pub fn resume(&self) {
        use rustix::process::{Pid, Signal, kill_process};
        kill_process(Pid::from_child(&self.process), Signal::CONT).expect("the server exists");
    }

    /// By its own log, which unlike an open port proves that it is this process that listens.
    fn wait_until_ready(&mut self) {
        let log = || fs::read_to_string(self.dir.path().join("log")).unwrap_or_default();
        let signs = ["ready to accept connections", "+monitor master"];
        let is_ready = || signs.iter().any(|sign| log().to_lowercase().contains(sign));
        comes_true(MOST_POLLS, || is_ready() || !matches!(self.process.try_wait(), Ok(None)));
        assert!(is_ready(), "the server did not start:\n{}", log());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

fn spawn(port: &Port, options: &[String], dir: &TempDir) -> Child {
    let log = File::create(dir.path().join("log")).expect("a log file");
    let mut command = Command::new(program().unwrap_or_else(|| panic!("this needs {MISSING}")));
    if dir.path().join(SENTINEL_CONFIG).exists() {
        command.args([SENTINEL_CONFIG, "--sentinel"]);
    } else {
        command.args(["--save", ""]);
    }
    command.args(["--bind", "127.0.0.1", "--port", &port.number.to_string()]);
    command.args(options).current_dir(dir.path()).stdin(Stdio::null());
    command.stderr(log.try_clone().expect("a second handle")).stdout(log);
    #[cfg(target_os = "linux")]
    die_with_this_thread(&mut command);
    command.spawn().expect("the server's program runs")
}

/// A test that is itself killed drops nothing, and would leave its server behind.
#[cfg(target_os = "linux")]
fn die_with_this_thread(command: &mut Command) {
    use std::os::unix::process::CommandExt;

    use rustix::process::{Signal, set_parent_process_death_signal};

    // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
}
