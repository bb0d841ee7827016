//! One of Envoy's connections, served so that the checks of one read are answered in one write.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::{BoxFuture, Either};
use futures::{FutureExt, TryFutureExt};
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::graceful::Watcher;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tonic::body::Body;
use tower::ServiceExt;
use tower::util::BoxCloneSyncService;

use super::Authorization;

/// `h2` copies a frame up to this size into its write buffer, and makes a system call for each that is
/// larger. Where it can write vectors the size is 255, which is less than a reply.
pub(super) const LARGEST_BATCHED_FRAME: usize = 1023;

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// Serves `check` and gRPC's `health` until Envoy hangs up or `watcher` drains the connection.
/// Boxed, so that it is compiled in this crate, which is optimised for speed.
pub fn serve_connection(
    io: Box<dyn Io>,
    check: Authorization,
    health: BoxCloneSyncService<Request<Incoming>, Response<Body>, Infallible>,
    watcher: Watcher,
) -> BoxFuture<'static, ()> {
    let service = hyper::service::service_fn(move |request: Request<Incoming>| {
        if request.uri().path().starts_with("/grpc.health.") {
            Either::Left(health.clone().oneshot(request))
        } else {
            Either::Right(check.clone().answer(request).map(Ok))
        }
    });
    let mut builder = http2::Builder::new(TokioExecutor::new());
    builder
        .timer(TokioTimer::new())
        .auto_date_header(false)
        .max_concurrent_streams(1024)
        .keep_alive_interval(Duration::from_secs(30));
    watcher
        .watch(builder.serve_connection(TokioIo::new(Unvectored(io)), service))
        .unwrap_or_else(drop)
        .boxed()
}

/// Hides that the socket can write vectors; see [`LARGEST_BATCHED_FRAME`].
struct Unvectored(Box<dyn Io>);

impl AsyncRead for Unvectored {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Unvectored {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
