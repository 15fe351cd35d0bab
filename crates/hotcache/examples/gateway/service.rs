//! The five caches at work.

use std::io;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use hotcache::cache_metrics::Registry;
use hotcache::dualcache_ff::DualCacheFF;
use hotcache::pattern_cache::PatternCache;
use hotcache::prefix_l1::{PrefixCache, Tiktoken};
use hotcache::slab_tls::Slab;
use hotcache::tlcache::Pool;

use crate::http::{self, Request, Status};

type Handler = fn(&Service, &str) -> Result<String>;

/// A real service would read these from its configuration.
const ROUTES: [(&str, Handler); 4] = [
    (r"^POST /v\d+/count$", |service, body| Ok(format!("{}\n", service.count(body)?))),
    (r"^POST /v\d+/batch$", Service::batch),
    (r"^GET /metrics$", |service, _| Ok(service.registry.to_prometheus())),
    (r"^GET /metrics\.json$", |service, _| Ok(service.registry.to_json())),
];

pub(crate) struct Service {
    routes: Arc<PatternCache>,
    tokens: Arc<PrefixCache<Tiktoken>>,
    answers: Arc<DualCacheFF<String, usize>>,
    buffers: Arc<Pool<Vec<u8>>>,
    jobs: Arc<Slab>,
    registry: Registry,
}

/// One prompt of a batch. A batch's jobs share an epoch, so their memory is released together.
struct Job<'a> {
    number: usize,
    prompt: &'a str,
}

impl Service {
    pub(crate) fn new() -> Result<Self> {
        let answers = DualCacheFF::builder()
            .capacity(64 << 20)
            .weigher(|prompt: &String, _: &usize| prompt.len() as u32 + 64)
            .time_to_idle(Duration::from_secs(600));
        let buffers = Pool::builder(|| Vec::with_capacity(16 << 10))
            .keep(|buffer| buffer.capacity() <= 1 << 20)
            .reset(Vec::clear);
        let service = Self {
            routes: Arc::new(PatternCache::new()),
            tokens: Arc::new(PrefixCache::new(Tiktoken::o200k()?)),
            answers: Arc::new(answers.build()?),
            buffers: Arc::new(buffers.build()?),
            jobs: Arc::new(Slab::new()),
            registry: Registry::new(),
        };
        service.registry.register("routes", &service.routes)?;
        service.registry.register("tokens", &service.tokens)?;
        service.registry.register("answers", &service.answers)?;
        service.registry.register("buffers", &service.buffers)?;
        service.registry.register("jobs", &service.jobs)?;
        Ok(service)
    }

    /// Answers requests for ever.
    pub(crate) fn serve(&self, listener: &TcpListener) {
        for stream in listener.incoming() {
            if let Err(error) = stream.and_then(|stream| self.answer(stream)) {
                eprintln!("lost a connection: {error}");
            }
        }
    }

    fn answer(&self, mut stream: TcpStream) -> io::Result<()> {
        stream.set_read_timeout(Some(Duration::from_secs(10)))?;
        let mut buffer = self.buffers.get();
        let (status, body) = match http::read(&mut stream, &mut buffer).map(|r| self.route(&r)) {
            Ok(Ok(Some(body))) => (Status::Ok, body),
            Ok(Ok(None)) => (Status::NotFound, "no such route\n".to_owned()),
            Ok(Err(error)) => (Status::InternalError, format!("{error:#}\n")),
            Err(error) => (Status::BadRequest, format!("{error:#}\n")),
        };
        http::write(&mut stream, status, &body)
    }

    fn route(&self, request: &Request<'_>) -> Result<Option<String>> {
        for (pattern, handler) in ROUTES {
            if self.routes.is_match(pattern, &request.line)? {
                return handler(self, request.body).map(Some);
            }
        }
        Ok(None)
    }

    /// A prompt seen before is a lookup, and a new one is tokenized only past its shared prefix.
    fn count(&self, prompt: &str) -> Result<usize> {
        let count = || Ok(self.tokens.encode(prompt, false)?.len());
        self.answers.try_get_or_insert_with(prompt.to_owned(), count)
    }

    /// Counts each line of `body`.
    fn batch(&self, body: &str) -> Result<String> {
        self.jobs.with_epoch(|epoch| {
            let mut jobs = Vec::new();
            for (number, prompt) in (1..).zip(body.lines()) {
                // The error holds the job, which borrows the request.
                let job = self.jobs.alloc(epoch, Job { number, prompt });
                jobs.push(job.map_err(|error| anyhow::anyhow!("{error}"))?);
            }
            let line = |job: &Job<'_>| Ok(format!("{} {}\n", job.number, self.count(job.prompt)?));
            jobs.iter().map(|job| line(job)).collect()
        })?
    }
}
