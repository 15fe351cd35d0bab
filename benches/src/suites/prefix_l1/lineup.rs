//! Who is measured.

use anyhow::Result;
use prefix_l1::{KeyMode, PrefixCache, Stats};

use super::engine::{Backend, Encoder, Engine, Rival};
use super::floor::{self, Known};
use crate::harness::{Better, Metric, Sample, Subject};

pub(super) const REUSED: Metric = Metric::new("text reused", "%", Better::Neither);

/// One of our configurations.
#[derive(Clone, Copy)]
pub(super) struct Setup {
    /// `None` for the default.
    variant: Option<&'static str>,
    l0: bool,
    l1: bool,
    key_mode: KeyMode,
}

const DEFAULT: Setup = Setup { variant: None, l0: true, l1: true, key_mode: KeyMode::Bytes };

pub(super) const SETUPS: [Setup; 4] = [
    DEFAULT,
    Setup { variant: Some("L0 alone"), l1: false, ..DEFAULT },
    Setup { variant: Some("L1 alone"), l0: false, ..DEFAULT },
    Setup { variant: Some("Blake3"), key_mode: KeyMode::Blake3, ..DEFAULT },
];

impl Setup {
    pub(super) fn build(self, engine: &Engine, max_bytes: usize) -> Result<PrefixCache<Backend>> {
        let builder = PrefixCache::builder(engine.backend.clone()).max_bytes(max_bytes);
        Ok(builder.l0(self.l0).l1(self.l1).key_mode(self.key_mode).build()?)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Entrant<'a> {
    Ours(Setup),
    Uncached,
    Rival(&'a Rival),
    Floor,
}

impl<'a> Entrant<'a> {
    /// All but the floor.
    pub(super) fn real(engine: &'a Engine) -> impl Iterator<Item = Self> {
        let peers = [Self::Uncached].into_iter().chain(engine.rivals.iter().map(Self::Rival));
        SETUPS.into_iter().map(Self::Ours).chain(peers)
    }

    pub(super) fn all(engine: &'a Engine) -> impl Iterator<Item = Self> {
        Self::real(engine).chain([Self::Floor])
    }

    /// Those with something to show where texts share passages. The floor knows only prefixes.
    pub(super) fn for_passages(engine: &'a Engine) -> impl Iterator<Item = Self> {
        Self::real(engine)
            .filter(|entrant| !matches!(entrant, Self::Ours(setup) if !(setup.l0 && setup.l1)))
    }

    /// A new instance, with nothing cached.
    pub(super) fn start(self, engine: &'a Engine, max_bytes: usize) -> Result<Runner<'a>> {
        Ok(match self {
            Self::Ours(setup) => Runner::Ours(Box::new(setup.build(engine, max_bytes)?)),
            Self::Uncached => Runner::Uncached(engine),
            Self::Rival((_, make)) => Runner::Rival(make(max_bytes)),
            Self::Floor => Runner::Floor(engine),
        })
    }

    pub(super) fn subject(self, round: impl FnMut() -> Result<Sample> + 'a) -> Subject<'a> {
        match self {
            Self::Ours(Setup { variant: None, .. }) => Subject::ours(round),
            Self::Ours(Setup { variant: Some(name), .. }) => Subject::variant(name, round),
            Self::Uncached => Subject::peer("uncached", round),
            Self::Rival((name, _)) => Subject::peer(name, round),
            Self::Floor => Subject::floor("known prefix", round),
        }
    }
}

pub(super) enum Runner<'a> {
    Ours(Box<PrefixCache<Backend>>),
    Uncached(&'a Engine),
    Rival(Encoder<'a>),
    Floor(&'a Engine),
}

impl Runner<'_> {
    pub(super) fn stats(&self) -> Option<Stats> {
        match self {
            Self::Ours(cache) => Some(cache.stats()),
            _ => None,
        }
    }

    /// Only the floor is told what is `known`.
    #[inline]
    pub(super) fn encode(&self, known: Option<&Known>, text: &str) -> Result<Vec<u32>> {
        match self {
            Self::Ours(cache) => Ok(cache.encode(text, false)?),
            Self::Uncached(engine) => engine.uncached(text),
            Self::Rival(encode) => encode(text),
            Self::Floor(engine) => floor::encode(|text| engine.uncached(text), known, text),
        }
    }
}
