//! Accepting connections, within limits, and draining them at shutdown.

use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::sync::Arc;
use std::time::Duration;

use anteroom_authz::{Authorization, Io, serve_connection};
use anyhow::{Context, Result};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic_health::pb::health_server::{Health, HealthServer};
use tower::ServiceExt;
use tower::util::BoxCloneSyncService;

use super::tls::Reloader;

const MOST_CONNECTIONS: usize = 4096;
/// Also how long an idle connection is kept, so Envoy must drop its own sooner.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// Envoy lets through 60 KiB by default.
const LARGEST_HEAD: usize = 96 << 10;

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl Listener {
    pub async fn bind(flag: &str, address: &str) -> Result<Self> {
        let bound = match address.strip_prefix("unix:") {
            Some(path) => {
                // A socket that a killed gate left behind would block this one, but a live one is not ours to take.
                let is_socket =
                    std::fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
                if is_socket && tokio::net::UnixStream::connect(path).await.is_err() {
                    std::fs::remove_file(path)?;
                }
                UnixListener::bind(path).map(Self::Unix)
            }
            None => TcpListener::bind(address).await.map(Self::Tcp),
        };
        bound.with_context(|| format!("{flag}: cannot listen on {address}"))
    }

    async fn accept(&self) -> std::io::Result<(Box<dyn Io>, Option<SocketAddr>)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Ok((Box::new(stream), Some(peer)))
            }
            Self::Unix(listener) => Ok((Box::new(listener.accept().await?.0), None)),
        }
    }

    /// Runs `serve` for each connection until `closing`, then waits for their requests to finish.
    async fn run<F>(
        self,
        closing: CancellationToken,
        serve: impl Fn(Box<dyn Io>, Option<SocketAddr>, Watcher) -> F,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let (connections, places) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MOST_CONNECTIONS)));
        while let Some(accepted) = closing.run_until_cancelled(self.accept()).await {
            match (accepted, places.clone().try_acquire_owned()) {
                (Ok((io, peer)), Ok(place)) => {
                    let connection = serve(io, peer, connections.watcher());
                    tokio::spawn(async move { (connection.await, drop(place)) });
                }
                (Ok(_), Err(_)) => tracing::debug!("refused a connection: too many are open"),
                (Err(error), _) => {
                    tracing::warn!(%error, "a connection could not be accepted");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(self);
        connections.shutdown().await;
    }

    pub async fn serve_http(self, router: axum::Router, closing: CancellationToken) {
        let serve = |io, peer: Option<SocketAddr>, watcher: Watcher| {
            let router = router.clone();
            let service = hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
                peer.map(|peer| request.extensions_mut().insert(peer));
                router.clone().oneshot(request)
            });
            let mut builder = http1::Builder::new();
            builder
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_TIMEOUT)
                .max_buf_size(LARGEST_HEAD)
                .max_headers(150);
            let connection = builder.serve_connection(TokioIo::new(io), service);
            async move { drop(watcher.watch(connection).await) }
        };
        self.run(closing, serve).await;
    }

    pub async fn serve_grpc(
        self,
        check: Authorization,
        health: HealthServer<impl Health>,
        tls: Option<Reloader>,
        closing: CancellationToken,
    ) {
        let health = BoxCloneSyncService::new(health);
        let serve = |mut io: Box<dyn Io>, _, watcher: Watcher| {
            let (check, health, closing) = (check.clone(), health.clone(), closing.clone());
            let acceptor = tls.as_ref().map(Reloader::acceptor);
            async move {
                if let Some(acceptor) = acceptor {
                    let Ok(Ok(stream)) = tokio::time::timeout(HEADER_TIMEOUT, acceptor.accept(io)).await
                    else {
                        return;
                    };
                    io = Box::new(stream);
                }
                serve_connection(io, check, health, closing).await;
                // Shutdown waits for this.
                drop(watcher);
            }
        };
        self.run(closing.clone(), serve).await;
    }
}
