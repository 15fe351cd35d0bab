//! The caches at work.

use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use anyhow::{Result, anyhow};
use hotcache::cache_metrics::Registry;
use hotcache::dualcache_ff::DualCacheFF;
use hotcache::pattern_cache::PatternCache;
use hotcache::prefix_l1::{PrefixCache, Tiktoken};
use hotcache::slab_tls::{Region, Slab};
use hotcache::tlcache::Pool;

use crate::http::{self, Request, Status};
use crate::notes::{self, Notes};

/// Takes the request's body, and puts its answer in the request's region.
type Handler = for<'r> fn(&Service, &str, &'r Region<'_>) -> Result<&'r str>;

/// A real service would read these from its configuration.
const ROUTES: [(&str, Handler); 4] = [
    (r"^POST /v\d+/count$", |service, body, region| {
        Ok(region.alloc_fmt(format_args!("{}\n", service.count(body)?))?)
    }),
    (r"^POST /v\d+/batch$", Service::batch),
    (r"^GET /metrics$", |service, _, region| {
        Ok(region.alloc_str(&service.registry.to_prometheus())?)
    }),
    (r"^GET /metrics\.json$", |service, _, region| {
        Ok(region.alloc_str(&service.registry.to_json())?)
    }),
];

pub(crate) struct Service {
    routes: Arc<PatternCache>,
    tokens: Arc<PrefixCache<Tiktoken>>,
    answers: Arc<DualCacheFF<String, usize>>,
    buffers: Arc<Pool<Vec<u8>>>,
    jobs: Arc<Slab>,
    notes: Option<Notes>,
    registry: Registry,
}

/// One prompt of a batch.
struct Job<'a> {
    number: usize,
    prompt: &'a str,
    tokens: usize,
}

impl Service {
    /// It keeps notes only if there is a `server` to keep them on.
    pub(crate) fn new(server: Option<&str>) -> Result<Self> {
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
            notes: server.map(Notes::connect).transpose()?,
            registry: Registry::new(),
        };
        service.registry.register("routes", &service.routes)?;
        service.registry.register("tokens", &service.tokens)?;
        service.registry.register("answers", &service.answers)?;
        service.registry.register("buffers", &service.buffers)?;
        service.registry.register("jobs", &service.jobs)?;
        if let Some(notes) = &service.notes {
            service.registry.register("notes", &notes.cache)?;
        }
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
        // All that the request needs is freed at once, when this is dropped.
        let region = self.jobs.region();
        let request = http::read(&mut stream, &mut buffer, &region);
        let (status, error) = match request.map(|request| self.route(&request, &region)) {
            Ok(Ok(Some(body))) => return http::write(&mut stream, Status::Ok, body),
            Ok(Ok(None)) => (Status::NotFound, anyhow!("no such route")),
            Ok(Err(error)) => (Status::InternalError, error),
            Err(error) => (Status::BadRequest, error),
        };
        http::write(&mut stream, status, &format!("{error:#}\n"))
    }

    fn route<'r>(&self, request: &Request<'_>, region: &'r Region<'_>) -> Result<Option<&'r str>> {
        for (pattern, handler) in ROUTES {
            if self.routes.is_match(pattern, request.line)? {
                return handler(self, request.body, region).map(Some);
            }
        }
        match &self.notes {
            Some(notes) if self.routes.is_match(notes::ROUTE, request.line)? => {
                notes.answer(request, region)
            }
            _ => Ok(None),
        }
    }

    /// A prompt seen before is a lookup, and a new one is tokenized only past its shared prefix.
    fn count(&self, prompt: &str) -> Result<usize> {
        let count = || Ok(self.tokens.encode(prompt, false)?.len());
        self.answers.try_get_or_insert_with(prompt.to_owned(), count)
    }

    /// Counts each line of `body`.
    fn batch<'r>(&self, body: &str, region: &'r Region<'_>) -> Result<&'r str> {
        let jobs =
            (1..).zip(body.lines()).map(|(number, prompt)| Job { number, prompt, tokens: 0 });
        let jobs = region.alloc_slice_from_iter(jobs)?;
        for job in &mut *jobs {
            job.tokens = self.count(job.prompt)?;
        }
        let lines = fmt::from_fn(|f| {
            jobs.iter().try_for_each(|job| writeln!(f, "{} {}", job.number, job.tokens))
        });
        Ok(region.alloc_fmt(format_args!("{lines}"))?)
    }
}
