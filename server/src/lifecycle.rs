//! Starting up and shutting down.

use std::{io, net::SocketAddr, sync::Arc, thread, time::Duration};

use tokio::{runtime, sync::oneshot, time};

use crate::{
    Config, Error,
    catalog::Listing,
    http::{self, Access, Intake, Service, Site},
    jobs::Jobs,
    worker::Worker,
};

/// Results live in memory, so a shutdown gives each caller this long to fetch theirs.
const COLLECTION_GRACE: Duration = Duration::from_secs(10);
/// After that, responses under way have this long to end.
const CONNECTION_GRACE: Duration = Duration::from_secs(5);
const DRAIN_POLL: Duration = Duration::from_millis(50);
const LONGEST_READ_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// As much as a main thread has, where the prover otherwise runs.
const WORKER_STACK_BYTES: usize = 8 << 20;

/// Serves until SIGINT or SIGTERM, then finishes the jobs that it accepted.
///
/// It calls `ready` with the real address once every key is loaded. It blocks, and starts a runtime
/// of its own. Logs go to standard error as JSON lines, unless a `tracing` subscriber is set.
pub fn run(config: Config, ready: impl FnOnce(SocketAddr)) -> Result<(), Error> {
    // Whatever can be refused at once is, because keys may take minutes to build.
    check_limits(&config)?;
    let access = Access::new(&config)?;
    let models = list(&config)?;
    let site = config.web.as_ref().map(|folder| Site::new(folder, &config.models)).transpose()?;
    let address = config.listen;
    let socket =
        std::net::TcpListener::bind(address).map_err(|cause| Error::Listen { address, cause })?;

    let logger = tracing_subscriber::fmt().json().flatten_event(true).with_target(false);
    let _ = logger.with_writer(io::stderr).log_internal_errors(false).try_init();
    let mut worker = Worker::default();
    config.models.iter().try_for_each(|folder| worker.load(folder))?;

    let runtime = runtime::Builder::new_multi_thread().enable_all().build();
    let runtime = runtime.map_err(Error::System)?;
    let (jobs, metrics) = (Arc::new(Jobs::new(&config)), Arc::default());
    let intake = Intake::new(&config);
    let service = Arc::new(Service { models, jobs, metrics, access, intake, site });
    let (jobs, metrics) = (Arc::clone(&service.jobs), Arc::clone(&service.metrics));
    let prover = thread::Builder::new().name("prover".into()).stack_size(WORKER_STACK_BYTES);
    let prover = prover.spawn(move || worker.run(&jobs, &metrics)).map_err(Error::System)?;

    let result = runtime.block_on(serve(socket, &service, config.read_timeout, ready));
    service.jobs.close();
    runtime.shutdown_background();
    if result.is_ok() {
        // The worker wipes its secrets as it ends.
        let _ = prover.join();
        tracing::info!("stopped");
    }
    result
}

fn check_limits(config: &Config) -> Result<(), Error> {
    let refuse = |cause: &str| Err(Error::InvalidConfig(cause.into()));
    let counts = [config.max_queue, config.max_body_bytes, config.keep_jobs, config.keep_bytes];
    if counts.contains(&0) || config.read_timeout.is_zero() || config.keep_time.is_zero() {
        return refuse("a limit of zero would let no job through; give 1 or more");
    }
    if config.read_timeout > LONGEST_READ_TIMEOUT {
        return refuse("the read timeout must be a day at most");
    }
    if config.models.is_empty() {
        return refuse("name at least one model's folder");
    }
    Ok(())
}

fn list(config: &Config) -> Result<Vec<Arc<Listing>>, Error> {
    let mut models: Vec<Arc<Listing>> = Vec::new();
    for folder in &config.models {
        let listing = Listing::load(folder)?;
        if models.iter().any(|other| other.id == listing.id) {
            let folder = folder.display();
            let cause = format!("{folder} has the same key as an earlier folder; name it once");
            return Err(Error::InvalidConfig(cause));
        }
        models.push(listing.into());
    }
    Ok(models)
}

async fn serve(
    socket: std::net::TcpListener,
    service: &Arc<Service>,
    read_timeout: Duration,
    ready: impl FnOnce(SocketAddr),
) -> Result<(), Error> {
    let mut signals = Signals::new().map_err(Error::System)?;
    let address = socket.local_addr().map_err(Error::System)?;
    let listener = http::Listener::new(socket, read_timeout).map_err(Error::System)?;
    let (stop, stopped) = oneshot::channel::<()>();
    let routes = http::router(service).into_make_service_with_connect_info::<http::Deadline>();
    let server = axum::serve(listener, routes).with_graceful_shutdown(async {
        let _ = stopped.await;
    });
    let server = tokio::spawn(server.into_future());
    tracing::info!(%address, "listening");
    ready(address);

    signals.next().await;
    let jobs = &service.jobs;
    jobs.close();
    let unfinished = || {
        let load = jobs.load();
        load.queued + load.proving
    };
    tracing::info!(unfinished = unfinished(), "shutting down; signal again to stop at once");
    while !jobs.is_drained(COLLECTION_GRACE) {
        if time::timeout(DRAIN_POLL, signals.next()).await.is_ok() {
            match unfinished() {
                0 => break,
                count => return Err(Error::Interrupted(count)),
            }
        }
    }
    drop(stop);
    let _ = time::timeout(CONNECTION_GRACE, server).await;
    Ok(())
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
