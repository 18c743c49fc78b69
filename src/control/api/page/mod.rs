//! The built-in page. It holds no secret, so it needs no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Only our own script runs, and no other page can frame this one to steal a click.
const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'";

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = [
        ("/", "text/html; charset=utf-8", include_str!("index.html")),
        ("/phone.css", "text/css", include_str!("phone.css")),
        ("/phone.js", "text/javascript", include_str!("phone.js")),
        ("/plot.js", "text/javascript", include_str!("plot.js")),
    ];
    files
        .into_iter()
        .fold(Router::new(), |router, (path, media_type, text)| {
            let headers = [
                (header::CONTENT_TYPE, media_type),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
                (header::CACHE_CONTROL, "no-cache"),
            ];
            router.route(path, get((headers, text)))
        })
}
