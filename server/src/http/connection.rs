//! Connections that are limited in number and cannot stall. `axum::serve` sets neither limit.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{
    extract::connect_info::Connected,
    serve::{self, IncomingStream},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, Sleep, sleep},
};

/// Further callers wait in the system's backlog. This is below the usual limit of 1,024 files.
const MAX_CONNECTIONS: usize = 900;
/// How long a closing connection discards what its peer is still sending.
const LINGER: Duration = Duration::from_secs(2);

pub struct Listener {
    socket: TcpListener,
    slots: Arc<Semaphore>,
    patience: Duration,
}

impl Listener {
    pub fn new(socket: std::net::TcpListener, patience: Duration) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        Ok(Self { socket: TcpListener::from_std(socket)?, slots, patience })
    }
}

impl serve::Listener for Listener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let slot = Arc::clone(&self.slots).acquire_owned().await.expect("it is never closed");
        let (stream, peer) = serve::Listener::accept(&mut self.socket).await;
        let _ = stream.set_nodelay(true);
        let patience = self.patience;
        let deadline = Deadline { at: Arc::new(Some(Instant::now() + patience).into()), patience };
        let timer = Box::pin(sleep(patience));
        (Connection { stream, deadline, timer, lingering: false, _slot: slot }, peer)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}

/// When a connection is dropped, unless by then it has sent a request's headers or taken more of a
/// response. Reading does not put it off, so headers cannot be sent a byte at a time.
#[derive(Clone)]
pub struct Deadline {
    at: Arc<Mutex<Option<Instant>>>,
    patience: Duration,
}

/// Holds off the deadline while a route runs, since routes time their own reads.
pub struct Suspension(Deadline);

impl Deadline {
    fn lock(&self) -> MutexGuard<'_, Option<Instant>> {
        self.at.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn suspend(self) -> Suspension {
        *self.lock() = None;
        Suspension(self)
    }

    fn put_off(&self) {
        if let Some(at) = &mut *self.lock() {
            *at = Instant::now() + self.patience;
        }
    }
}

impl Drop for Suspension {
    fn drop(&mut self) {
        *self.0.lock() = Some(Instant::now() + self.0.patience);
    }
}

impl Connected<IncomingStream<'_, Listener>> for Deadline {
    fn connect_info(stream: IncomingStream<'_, Listener>) -> Self {
        stream.io().deadline.clone()
    }
}

pub struct Connection {
    stream: TcpStream,
    deadline: Deadline,
    timer: Pin<Box<Sleep>>,
    lingering: bool,
    _slot: OwnedSemaphorePermit,
}

impl Connection {
    /// Fails if the deadline has passed, and otherwise has the task woken when it does.
    fn watch_deadline(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        let Some(at) = *self.deadline.lock() else { return Ok(()) };
        if self.timer.deadline() != at {
            self.timer.as_mut().reset(at);
        }
        match self.timer.as_mut().poll(context) {
            Poll::Ready(()) => Err(io::ErrorKind::TimedOut.into()),
            Poll::Pending => Ok(()),
        }
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.watch_deadline(context)?;
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        if written.is_ready() {
            self.deadline.put_off();
        }
        self.watch_deadline(context)?;
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    /// Closing with bytes unread sends a reset, which can overtake an early answer such as 413.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.lingering {
            ready!(Pin::new(&mut self.stream).poll_shutdown(context))?;
            self.lingering = true;
            *self.deadline.lock() = Some(Instant::now() + LINGER);
        }
        let mut scrap = [0; 8192];
        loop {
            let mut buffer = ReadBuf::new(&mut scrap);
            let read = ready!(self.as_mut().poll_read(context, &mut buffer));
            if read.is_err() || buffer.filled().is_empty() {
                return Poll::Ready(Ok(()));
            }
        }
    }
}
