//! How other threads reach a client's statement: to cancel it, to time it out, or to end the connection.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use datafusion_merged_index::bindings::Stop;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::channel::peek;
use super::failure::{Failure, Result};

const LOGIN_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub enum Interruption {
    Cancelled,
    TimedOut,
    Vanished,
    Shutdown,
}

pub struct Control {
    pub process: u32,
    pub secret: u32,
    socket: TcpStream,
    arrival: Instant,
    is_admitted: AtomicBool,
    state: Mutex<State>,
    interrupted: Notify,
}

#[derive(Default)]
struct State {
    /// Of the statement that is running, with its deadline.
    running: Option<(Stop, Option<Instant>)>,
    interruption: Option<Interruption>,
}

#[derive(Default)]
pub struct Clients {
    all: Mutex<HashMap<u32, Arc<Control>>>,
    last_process: AtomicU32,
}

/// A place among the clients, until it is dropped.
pub struct Seat {
    pub control: Arc<Control>,
    clients: Arc<Clients>,
}

impl Clients {
    pub fn seat(self: &Arc<Self>, socket: &TcpStream) -> io::Result<Seat> {
        let control = Arc::new(Control {
            process: self.last_process.fetch_add(1, Ordering::Relaxed) % i32::MAX as u32 + 1,
            secret: rand::random(),
            socket: socket.try_clone()?,
            arrival: Instant::now(),
            is_admitted: false.into(),
            state: Mutex::default(),
            interrupted: Notify::new(),
        });
        self.all.lock().insert(control.process, control.clone());
        Ok(Seat { control, clients: self.clone() })
    }

    pub fn each(&self, action: impl Fn(&Control)) {
        self.all.lock().values().for_each(|own| action(own));
    }
}

impl Seat {
    pub fn admit(&self, limit: usize) -> Result<()> {
        let all = self.clients.all.lock();
        if all.values().filter(|own| own.is_admitted.load(Ordering::Relaxed)).count() >= limit {
            return Err(Failure::fatal("53300", format!("too many clients: the limit is {limit} connections")));
        }
        self.control.is_admitted.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn cancel_other(&self, process: u32, secret: u32) {
        let other = self.clients.all.lock().get(&process).filter(|own| own.secret == secret).cloned();
        other.inspect(|own| own.interrupt(Interruption::Cancelled));
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.clients.all.lock().remove(&self.control.process);
    }
}

impl Control {
    pub fn start_statement(&self, stop: Stop, timeout: Option<Duration>) {
        self.state.lock().running = Some((stop, timeout.and_then(|own| Instant::now().checked_add(own))));
    }

    pub fn end_statement(&self) {
        let mut state = self.state.lock();
        state.running = None;
        state.interruption.take_if(|own| matches!(own, Interruption::Cancelled | Interruption::TimedOut));
    }

    fn interrupt(&self, why: Interruption) {
        let mut state = self.state.lock();
        state.running.iter().for_each(|(stop, _)| stop.request());
        if matches!(why, Interruption::Shutdown) || state.running.is_some() && state.interruption.is_none() {
            state.interruption = Some(why);
            self.interrupted.notify_one();
        }
    }

    pub fn dismiss(&self, why: Interruption, how: Shutdown) {
        self.interrupt(why);
        let _may_be_closed = self.socket.shutdown(how);
    }

    /// Ends what has gone on too long, or has nobody left to hear it.
    pub fn look_in(&self) {
        if !self.is_admitted.load(Ordering::Relaxed) && self.arrival.elapsed() > LOGIN_TIME {
            return self.dismiss(Interruption::Vanished, Shutdown::Both);
        }
        let Some((_, deadline)) = self.state.lock().running.clone() else { return };
        if peek(&self.socket).map_or_else(
            |cause| ![ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&cause.kind()),
            |count| count == 0,
        ) {
            self.interrupt(Interruption::Vanished);
        } else if deadline.is_some_and(|own| own < Instant::now()) {
            self.interrupt(Interruption::TimedOut);
        }
    }

    pub fn check(&self) -> Result<()> {
        Err(match self.state.lock().interruption {
            None => return Ok(()),
            Some(Interruption::Cancelled) => Failure::new("57014", "canceling statement due to user request"),
            Some(Interruption::TimedOut) => Failure::new("57014", "canceling statement due to statement timeout"),
            Some(Interruption::Vanished) => Failure::fatal("08006", "the client has gone"),
            Some(Interruption::Shutdown) => {
                Failure::fatal("57P01", "terminating connection, because the server is stopping")
            }
        })
    }

    pub async fn interruption(&self) -> Failure {
        loop {
            match self.check() {
                Ok(()) => self.interrupted.notified().await,
                Err(failure) => return failure,
            }
        }
    }
}
