//! Just enough HTTP/1.1 for one request on each connection.

use std::io::{self, Read, Write};

use anyhow::{Context, Result, ensure};
use hotcache::slab_tls::Region;

const MAX_REQUEST_BYTES: usize = 4 << 20;

pub(crate) struct Request<'a> {
    /// The method and the target, such as `GET /metrics`.
    pub(crate) line: &'a str,
    pub(crate) body: &'a str,
}

#[derive(Clone, Copy)]
pub(crate) enum Status {
    Ok,
    BadRequest,
    NotFound,
    InternalError,
}

/// Reads a request into `buffer`, which is empty, and `region`.
pub(crate) fn read<'a>(
    stream: &mut impl Read,
    buffer: &'a mut Vec<u8>,
    region: &'a Region<'_>,
) -> Result<Request<'a>> {
    let mut chunk = [0; 4096];
    let (line, start, length) = loop {
        let read = stream.read(&mut chunk)?;
        ensure!(read > 0, "the request ended early");
        buffer.extend_from_slice(&chunk[..read]);
        ensure!(buffer.len() <= MAX_REQUEST_BYTES, "the head is too long");
        if let Some(head) = parse_head(buffer, region)? {
            break head;
        }
    };
    ensure!(length <= MAX_REQUEST_BYTES, "the body is too long");
    let missing = (start + length).saturating_sub(buffer.len());
    stream.take(missing as u64).read_to_end(buffer)?;
    let body = buffer.get(start..start + length).context("the body ended early")?;
    Ok(Request { line, body: str::from_utf8(body).context("the body is not UTF-8")? })
}

/// The request line, and where the body starts and how long it is, once the head is whole.
fn parse_head<'a>(bytes: &[u8], region: &'a Region<'_>) -> Result<Option<(&'a str, usize, usize)>> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(bytes)? else {
        return Ok(None);
    };
    let header = |name| head.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
    ensure!(header("transfer-encoding").is_none(), "the body needs a Content-Length");
    let length = match header("content-length") {
        Some(header) => str::from_utf8(header.value)?.parse().context("Content-Length")?,
        None => 0,
    };
    let (method, target) = (head.method.unwrap_or_default(), head.path.unwrap_or_default());
    let line = region.alloc_fmt(format_args!("{method} {target}"))?;
    Ok(Some((line, start, length)))
}

pub(crate) fn write(stream: &mut impl Write, status: Status, body: &str) -> io::Result<()> {
    let status = match status {
        Status::Ok => "200 OK",
        Status::BadRequest => "400 Bad Request",
        Status::NotFound => "404 Not Found",
        Status::InternalError => "500 Internal Server Error",
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(response.as_bytes())
}
