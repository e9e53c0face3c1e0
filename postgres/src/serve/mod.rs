//! A server of PostgreSQL's protocol. Each client has a thread, which plans its statements and waits for its commits.

mod catalog;
mod channel;
mod command;
mod connection;
mod control;
mod copy;
mod decode;
mod encode;
mod execute;
mod extended;
mod failure;
mod options;
mod portal;
mod results;
mod settings;
mod shared;
mod startup;
mod types;
mod words;

use std::net::{Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion_merged_index::Database;
use tokio::runtime::Handle;

use connection::Connection;
use control::Interruption;
pub use options::ServerOptions;
use shared::Shared;
use startup::Gate;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);
/// How long a client has to hear that the server stops.
const FAREWELL: Duration = Duration::from_secs(1);
/// Beyond the limit of clients, this many may be logging in, or cancelling a statement.
const SPARE_CONNECTIONS: usize = 64;

/// An address that has been taken, and whose clients wait until it is [served](Self::serve).
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    gate: Gate,
    options: ServerOptions,
}

/// It runs until it is dropped, which rolls its clients' transactions back and waits for that.
pub struct Server {
    address: SocketAddr,
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Listener {
    /// `address` is a host and a port, such as `127.0.0.1:5433`. With port 0 the system chooses one.
    pub fn bind(address: &str, mut options: ServerOptions) -> Result<Self> {
        let failed =
            |cause| exec_datafusion_err!("cannot listen on {address}, which must be like 127.0.0.1:5433: {cause}");
        let addresses: Vec<_> = address.to_socket_addrs().map_err(failed)?.collect();
        if options.password.as_deref() == Some("") {
            return exec_err!("the server's password is empty");
        }
        if options.password.is_none() && !addresses.iter().all(|own| own.ip().is_loopback()) {
            return exec_err!(
                "{address} is not loopback, and so needs a password: set MERGED_INDEX_PASSWORD, or use --password-file"
            );
        }
        let real = |folder: PathBuf| {
            folder.canonicalize().map_err(|cause| exec_datafusion_err!("cannot serve {}: {cause}", folder.display()))
        };
        options.files = options.files.map(real).transpose()?;
        let (gate, socket) = (Gate::new(&options)?, TcpListener::bind(&addresses[..]).map_err(failed)?);
        Ok(Self { address: socket.local_addr()?, socket, gate, options })
    }

    /// With the port that it has.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Queries run on the current Tokio runtime, which must have several threads.
    pub fn serve(self, database: &Database) -> Result<Server> {
        let Self { socket, address, gate, options } = self;
        let runtime = Handle::try_current().map_err(|cause| exec_datafusion_err!("{cause}"))?;
        let shared = Arc::new(Shared { gate, options, clients: Arc::default(), runtime, is_stopping: false.into() });
        let mut server = Server { address, shared: shared.clone(), threads: Vec::new() };
        let (own, database) = (shared.clone(), database.clone());
        server.threads.push(std::thread::Builder::new().spawn(move || accept(&socket, &own, &database))?);
        let watch = move || {
            while !shared.is_stopping.load(Ordering::SeqCst) {
                std::thread::sleep(WATCH_INTERVAL);
                shared.clients.each(|client| client.look_in());
            }
        };
        server.threads.push(std::thread::Builder::new().spawn(watch)?);
        Ok(server)
    }
}

fn accept(listener: &TcpListener, shared: &Arc<Shared>, database: &Database) {
    let mut threads = Vec::<JoinHandle<()>>::new();
    for socket in listener.incoming().take_while(|_| !shared.is_stopping.load(Ordering::SeqCst)) {
        threads.retain(|thread| !thread.is_finished());
        let start = |socket: TcpStream| {
            let (shared, database, seat) = (shared.clone(), database.clone(), shared.clients.seat(&socket)?);
            let thread = std::thread::Builder::new().name("client".into()).stack_size(crate::threads::STACK_BYTES);
            thread.spawn(move || Connection::run(socket, &seat, &shared, &database))
        };
        let has_room = threads.len() < shared.options.max_connections.saturating_add(SPARE_CONNECTIONS);
        if let Err(cause) =
            socket.and_then(|socket| has_room.then(|| start(socket)).transpose()).map(|own| threads.extend(own))
        {
            log::warn!("cannot accept a client: {cause}");
            std::thread::sleep(WATCH_INTERVAL);
        }
    }
    shared.clients.each(|client| client.dismiss(Interruption::Shutdown, Shutdown::Read));
    let start = Instant::now();
    while start.elapsed() < FAREWELL && !threads.iter().all(JoinHandle::is_finished) {
        std::thread::sleep(Duration::from_millis(5));
    }
    shared.clients.each(|client| client.dismiss(Interruption::Shutdown, Shutdown::Both));
    threads.into_iter().for_each(|thread| drop(thread.join()));
}

impl Server {
    /// With the port that it has.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shared.is_stopping.store(true, Ordering::SeqCst);
        let mut own = self.address;
        if own.ip().is_unspecified() {
            own.set_ip(if own.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        let _wakes_the_listener = TcpStream::connect_timeout(&own, FAREWELL);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
