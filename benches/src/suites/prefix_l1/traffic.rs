//! The kinds of request. Each is an endless stream, the same for every subject.

use anyhow::Result;

use super::agent::{self, Roles};
use super::corpus::{Corpus, Pool, SCRIPTS};
use super::engine::Engine;
use super::floor::Request;
use super::passages::Layout;
use super::writer::{PROMPT_BYTES, SUFFIX_BYTES, Writer};

const TURNS: usize = 16;
const LONG_PROMPT_BYTES: usize = 200 * 1024;
const DOCUMENT_BYTES: usize = 100 * 1024;

/// Gives the next few requests. Each batch has the same mix, and is small enough to stay in the
/// processor's cache, as a request that has just been parsed does.
pub(super) type Stream<'a> = Box<dyn FnMut() -> Result<Vec<Request>> + 'a>;

/// What comes before the system prompt, between it and the question, and after the question.
#[derive(Clone, Copy)]
pub(super) struct Template(pub(super) [&'static str; 3]);

impl Template {
    const PLAIN: Self = Self(["", "\n\nQuestion ", ""]);
}

#[derive(Clone, Copy)]
pub(super) enum Traffic {
    /// An English prefix of so many bytes, then a suffix that never repeats.
    Prefix(usize),
    /// The same inside a model's chat template.
    #[cfg_attr(not(feature = "prefix-l1-hf"), expect(dead_code))]
    Chat(Template),
    Tools,
    /// Prefix and suffix in the script at this index of [`SCRIPTS`].
    Script(usize),
    /// In English, or in the script at this index of [`SCRIPTS`].
    Passages(Layout, Option<usize>),
    /// Each request is the last one, an answer and a new question.
    Conversation,
    /// A long history of tool calls and their results, in a model's chat template.
    Agent(Roles),
    /// Long texts that share nothing, of which the tokenizer keeps a few hundred ids.
    #[cfg_attr(not(feature = "prefix-l1-hf"), expect(dead_code))]
    Truncated,
    Repeats,
    /// Four requests in five start with one of eight prefixes, and the fifth is new.
    Mix,
    /// Texts of so many bytes that share nothing.
    Fresh(usize),
    /// The same, to a cache that they have already filled.
    Flood(usize),
    /// The same, to a cache that is new in each round and has yet to learn that they do not return.
    First(usize),
}

impl Traffic {
    pub(super) const PREFIX: Self = Self::Prefix(PROMPT_BYTES);

    /// New prompts that are long enough for fastokens to use its threads.
    pub(super) const LONG_PROMPTS: [Self; 2] =
        [Self::Fresh(LONG_PROMPT_BYTES), Self::First(LONG_PROMPT_BYTES)];

    /// The kinds that tell the most.
    pub(super) fn main() -> impl Iterator<Item = Self> {
        let passages = Layout::ALL.map(|layout| Self::Passages(layout, None));
        [Self::PREFIX].into_iter().chain(passages).chain([Self::Fresh(PROMPT_BYTES)])
    }

    /// Every kind that suits any tokenizer.
    pub(super) fn all(corpus: &Corpus) -> impl Iterator<Item = Self> {
        let shared = [Self::Prefix(8 * PROMPT_BYTES), Self::Tools];
        let fresh =
            [Self::First(PROMPT_BYTES), Self::Flood(PROMPT_BYTES), Self::Flood(SUFFIX_BYTES)];
        let scripts = (0..corpus.scripts.len()).map(Self::Script);
        let mixed = [Self::Conversation, Self::Repeats, Self::Mix];
        // The first two scripts put no spaces between words.
        let unspaced = [Layout::Documents, Layout::Turns]
            .into_iter()
            .flat_map(|layout| [0, 1].map(|script| Self::Passages(layout, Some(script))));
        Self::main().chain(fresh).chain(shared).chain(scripts).chain(unspaced).chain(mixed)
    }

    /// Whether the floor, which knows only prefixes, cannot tell what its requests share or skip.
    pub(super) fn has_no_floor(&self) -> bool {
        matches!(self, Self::Passages(..) | Self::Agent(_) | Self::Truncated)
    }

    pub(super) fn name(&self) -> String {
        match *self {
            Self::Prefix(bytes) => format!("{} prefix", size(bytes)),
            Self::Chat(_) => "chat template".into(),
            Self::Tools => "tool schemas".into(),
            Self::Script(index) => format!("prefix in {}", SCRIPTS[index].0),
            Self::Passages(layout, None) => layout.name(),
            Self::Passages(layout, Some(index)) => {
                format!("{} in {}", layout.name(), SCRIPTS[index].0)
            }
            Self::Conversation => "growing conversation".into(),
            Self::Agent(_) => format!("agent loop, {}", size(agent::HISTORY_BYTES)),
            Self::Truncated => format!("a new document, {}", size(DOCUMENT_BYTES)),
            Self::Repeats => "exact repeats".into(),
            Self::Mix => "80% hits".into(),
            Self::Fresh(bytes) => format!("never repeats, {}, cache filling", size(bytes)),
            Self::First(bytes) => format!("never repeats, {}, cache new", size(bytes)),
            Self::Flood(bytes) => format!("never repeats, {}, cache full", size(bytes)),
        }
    }

    pub(super) fn stream<'a>(&self, engine: &'a Engine, corpus: &'a Corpus) -> Result<Stream<'a>> {
        let mut writer = Writer::new(0);
        let Corpus { prose, questions, .. } = corpus;
        match *self {
            Self::Prefix(bytes) => prefixed(engine, Template::PLAIN, prose, bytes, questions),
            Self::Chat(template) => prefixed(engine, template, prose, PROMPT_BYTES, questions),
            Self::Tools => {
                prefixed(engine, Template::PLAIN, &corpus.tools, PROMPT_BYTES, questions)
            }
            Self::Script(index) => {
                let script = &corpus.scripts[index];
                prefixed(engine, Template(["", "\n", ""]), script, PROMPT_BYTES, script)
            }
            Self::Passages(layout, script) => {
                let script = script.map(|index| &corpus.scripts[index]);
                let mut prompt =
                    layout.prompts(script.unwrap_or(prose), script.unwrap_or(questions));
                Ok(Box::new(move || {
                    Ok((0..batch_len(PROMPT_BYTES)).map(|_| Request::fresh(prompt())).collect())
                }))
            }
            Self::Conversation => {
                let system =
                    system_prompt(&mut writer, engine, Template::PLAIN, prose, PROMPT_BYTES / 4)?;
                Ok(Box::new(move || conversation(&mut writer, engine, &system, corpus)))
            }
            Self::Agent(roles) => {
                let mut prompt = agent::prompts(roles, corpus);
                Ok(Box::new(move || Ok(vec![Request::fresh(prompt())])))
            }
            Self::Truncated => Self::Fresh(DOCUMENT_BYTES).stream(engine, corpus),
            Self::Repeats => {
                let texts =
                    (0..8).map(|_| Request::repeated(engine, writer.unique(prose, PROMPT_BYTES)));
                let texts = texts.collect::<Result<Vec<_>>>()?;
                Ok(Box::new(move || Ok(texts.iter().map(|text| followed(text, &[])).collect())))
            }
            Self::Mix => {
                let systems = (0..8).map(|_| {
                    system_prompt(&mut writer, engine, Template::PLAIN, prose, PROMPT_BYTES)
                });
                let systems = systems.collect::<Result<Vec<_>>>()?;
                Ok(Box::new(move || {
                    let mut batch = Vec::new();
                    for four in systems.chunks(4) {
                        let asked = |system| followed(system, &[&writer.suffix(questions)]);
                        batch.extend(four.iter().map(asked));
                        batch.push(Request::fresh(
                            writer.unique(prose, PROMPT_BYTES + SUFFIX_BYTES),
                        ));
                    }
                    Ok(batch)
                }))
            }
            Self::Fresh(bytes) | Self::Flood(bytes) | Self::First(bytes) => {
                Ok(Box::new(move || {
                    let texts = (0..batch_len(bytes)).map(|_| writer.unique(prose, bytes));
                    Ok(texts.map(Request::fresh).collect())
                }))
            }
        }
    }
}

fn size(bytes: usize) -> String {
    if bytes < 1024 { format!("{bytes} B") } else { format!("{} KB", bytes / 1024) }
}

fn batch_len(text_bytes: usize) -> usize {
    (8 * PROMPT_BYTES / text_bytes).clamp(1, 64)
}

fn followed(start: &Request, by: &[&str]) -> Request {
    Request { text: [&[&*start.text], by].concat().concat(), known: start.known.clone() }
}

fn prefixed<'a>(
    engine: &Engine,
    template: Template,
    prefixes: &Pool,
    bytes: usize,
    suffixes: &'a Pool,
) -> Result<Stream<'a>> {
    let mut writer = Writer::new(0);
    let system = system_prompt(&mut writer, engine, template, prefixes, bytes)?;
    let Template([.., closing]) = template;
    Ok(Box::new(move || {
        let request = |_| followed(&system, &[&writer.suffix(suffixes), closing]);
        Ok((0..batch_len(bytes)).map(request).collect())
    }))
}

/// An English system prompt that a question can follow.
pub(super) fn plain_system(
    writer: &mut Writer,
    engine: &Engine,
    corpus: &Corpus,
) -> Result<Request> {
    system_prompt(writer, engine, Template::PLAIN, &corpus.prose, PROMPT_BYTES)
}

/// Everything that comes before the question, known to the floor up to its last cut.
fn system_prompt(
    writer: &mut Writer,
    engine: &Engine,
    Template([opening, between, _]): Template,
    pool: &Pool,
    bytes: usize,
) -> Result<Request> {
    let prose = pool.passage(&mut writer.rng, bytes);
    let mut system = Request::fresh([opening, &prose, between].concat());
    system.known = system.as_prefix(engine)?;
    Ok(system)
}

fn conversation(
    writer: &mut Writer,
    engine: &Engine,
    system: &Request,
    corpus: &Corpus,
) -> Result<Vec<Request>> {
    let mut turns = vec![followed(system, &[&writer.suffix(&corpus.questions)])];
    while let Some(last) = turns.last().filter(|_| turns.len() < TURNS) {
        let answer = corpus.answers.scrambled(&mut writer.rng, 3 * SUFFIX_BYTES);
        let question = writer.suffix(&corpus.questions);
        let text = format!("{}\n\nAnswer: {answer}\n\nQuestion {question}", last.text);
        turns.push(Request { text, known: last.as_prefix(engine)? });
    }
    Ok(turns)
}
