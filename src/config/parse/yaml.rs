//! YAML, frozen straight from the parser's events. An alias shares its anchor's frozen value.

mod scalar;

use std::collections::{BTreeSet, HashMap, HashSet};

use granit_parser::{Event, Marker, ScalarStyle, ScanError, StrInput, StructureStyle, Tag};

use super::rules::{FALSE_SPACE, MAX_BYTES};
use crate::config::{Error, ErrorKind};
use crate::error::{Position, too_deep};
use crate::json::{duplicate_key, note_spelling, root_map, unique_map};
use crate::typed::{Blanks, Document};
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Integer, Text, Value};

/// Sharing makes an alias free here, but not for code that later walks the settings.
const MAX_ALIASED_VALUES: usize = 1_000_000;
const MAX_ALIASED_BYTES: usize = MAX_BYTES;

pub(super) fn parse(text: &str) -> Result<Document, Error> {
    let mut parser = Parser {
        events: granit_parser::Parser::new_from_str(text),
        at: Position { line: 1, column: 1 },
        text,
        rest: text,
        blanks: Blanks::default(),
        anchors: HashMap::new(),
        total: Size::default(),
        aliased: Size::default(),
        deepest: 0,
        respelled: BTreeSet::new(),
    };
    let mut root = None::<Dict>;
    loop {
        match parser.next()? {
            Event::StreamEnd { .. } => {
                return Ok(Document {
                    respelled: parser.respelled,
                    blanks: parser.blanks,
                    ..Document::from(root.unwrap_or_default())
                });
            }
            // A stray `---` makes a document with nothing in it.
            Event::Scalar { value, style: ScalarStyle::Plain { .. }, .. }
                if matches!(&*value, "" | "~") => {}
            event if event.is_node() && root.is_some() => {
                let message = "several YAML documents; a layer is one, so split the file at `---`";
                return Err(parser.error(ErrorKind::Ambiguous, message));
            }
            event if event.is_node() => {
                let start = parser.at;
                root = Some(root_map(parser.node(event, 0)?).map_err(|error| error.at(start))?);
            }
            _ => {}
        }
    }
}

/// How much a node would be if written out.
#[derive(Clone, Copy, Default)]
struct Size {
    values: usize,
    bytes: usize,
}

struct Anchor {
    value: Value,
    size: Size,
    height: usize,
}

struct Parser<'t> {
    events: granit_parser::Parser<'t, StrInput<'t>>,
    /// Where the last event started.
    at: Position,
    text: &'t str,
    /// The text after the last event.
    rest: &'t str,
    blanks: Blanks,
    anchors: HashMap<usize, Anchor>,
    /// All that has been read so far, with aliases written out.
    total: Size,
    /// The part of `total` that aliases gave.
    aliased: Size,
    /// The deepest level that the current node has reached.
    deepest: usize,
    respelled: BTreeSet<Integer>,
}

impl<'t> Parser<'t> {
    fn next(&mut self) -> Result<Event<'t>, Error> {
        let ended =
            || Error::new(ErrorKind::Syntax, "invalid YAML: the text ends too soon").at(self.at);
        let (event, span) =
            self.events.next().ok_or_else(ended)?.map_err(|error| scan_error(&error))?;
        self.at = position(&span.start);
        self.rest = span.end.byte_offset().and_then(|end| self.text.get(end..)).unwrap_or_default();
        match event.scalar() {
            Some((text, ScalarStyle::Plain { .. })) if scalar::has_false_spacing(text) => {
                Err(self.error(ErrorKind::Ambiguous, FALSE_SPACE).adding("to keep it, use quotes"))
            }
            _ => Ok(event),
        }
    }

    fn node(&mut self, event: Event<'t>, depth: usize) -> Result<Value, Error> {
        let Some(id) = event.anchor_id() else { return self.content(event, depth) };
        let (before, deepest_before) = (self.total, std::mem::replace(&mut self.deepest, depth));
        let value = self.content(event, depth)?;
        let size = Size {
            values: self.total.values - before.values,
            bytes: self.total.bytes - before.bytes,
        };
        self.anchors
            .insert(id, Anchor { value: value.clone(), size, height: self.deepest - depth });
        self.deepest = self.deepest.max(deepest_before);
        Ok(value)
    }

    fn content(&mut self, event: Event<'t>, depth: usize) -> Result<Value, Error> {
        self.total.values += usize::from(!matches!(event, Event::Alias { .. }));
        match event {
            Event::Alias { anchor_id, .. } => self.alias(anchor_id, depth),
            Event::Scalar { value, style, tag, .. } => {
                self.total.bytes += value.len();
                let resolved = scalar::resolve(&value, style, tag.as_deref())
                    .map_err(|error| error.at(self.at))?;
                Ok(note_spelling(&mut self.respelled, &value, resolved))
            }
            Event::SequenceStart { tag, .. } => {
                self.open(tag.as_deref(), "seq", depth + 1)?;
                self.list(depth + 1)
            }
            Event::MappingStart { tag, style, .. } => {
                self.open(tag.as_deref(), "map", depth + 1)?;
                self.map(style, depth + 1).map(Value::Dict)
            }
            _ => Err(self.error(ErrorKind::Syntax, "invalid YAML: expected a value")),
        }
    }

    fn open(&mut self, tag: Option<&Tag>, own_tag: &str, depth: usize) -> Result<(), Error> {
        if tag.is_some_and(|tag| tag.core_suffix() != Some(own_tag)) {
            return Err(scalar::unknown_tag().at(self.at));
        }
        self.reach(depth)
    }

    fn reach(&mut self, depth: usize) -> Result<(), Error> {
        self.deepest = self.deepest.max(depth);
        if depth > MAX_DEPTH { Err(too_deep().at(self.at)) } else { Ok(()) }
    }

    fn alias(&mut self, id: usize, depth: usize) -> Result<Value, Error> {
        let Some(Anchor { value, size, height }) = self.anchors.get(&id) else {
            return Err(
                self.error(ErrorKind::Syntax, "invalid YAML: an alias is inside its own anchor")
            );
        };
        let (value, depth) = (value.clone(), depth + height);
        for sum in [&mut self.total, &mut self.aliased] {
            sum.values += size.values;
            sum.bytes += size.bytes;
        }
        if self.aliased.values > MAX_ALIASED_VALUES || self.aliased.bytes > MAX_ALIASED_BYTES {
            let message = format!(
                "aliases expand past the limit of {MAX_ALIASED_VALUES} values or {} MiB",
                MAX_ALIASED_BYTES >> 20
            );
            return Err(self.error(ErrorKind::Limit, &message));
        }
        self.reach(depth).map(|()| value)
    }

    fn list(&mut self, depth: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        loop {
            let item = match self.next()? {
                Event::SequenceEnd { .. } => return Ok(Value::List(items.into())),
                event => self.node(event, depth),
            };
            items.push(item.map_err(|error| error.under_position(items.len()))?);
        }
    }

    fn map(&mut self, style: StructureStyle, depth: usize) -> Result<Dict, Error> {
        let (mut entries, mut positions, mut blanks) = (Vec::new(), Vec::new(), Vec::new());
        let (mut sources, mut lone_key, mut is_set) = (None, None, true);
        loop {
            let event = self.next()?;
            let at = self.at;
            let is_plain = matches!(event.scalar(), Some((_, ScalarStyle::Plain { .. })));
            let is_untagged = event.tag().is_none();
            let key = match event {
                Event::MappingEnd { .. } => break,
                event => self.key(event, depth)?,
            };
            let has_colon = self.rest.trim_start().starts_with(':');
            let event = self.next()?;
            let is_blank = event.tag().is_none()
                && matches!(event.scalar(), Some((_, ScalarStyle::Plain { implicit: true, .. })));

            // A key without a colon may be a secret that lacks a space or quotes, unless the map is a set of words.
            let is_lone =
                matches!(style, StructureStyle::Flow) && is_plain && is_blank && !has_colon;
            lone_key = lone_key.or(is_lone.then_some(at));
            is_set &= is_blank && !(is_lone && key.contains([':', '=', ' ']));
            if let Some(at) = lone_key.filter(|_| !is_set) {
                let message = "invalid YAML: this key has no value; put a space after its colon, \
                               or quotes around a value that has a comma";
                return Err(Error::new(ErrorKind::Ambiguous, message).at(at));
            }

            let value = self.node(event, depth).map_err(|error| error.under_key(&key))?;
            if !(is_plain && is_untagged && key == "<<") {
                blanks.extend(is_blank.then(|| key.clone()));
                entries.push((key, value));
                positions.push(at);
            } else if sources.replace((value, at)).is_some() {
                return Err(duplicate_key(&key).at(at));
            }
        }
        let mut map = unique_map(entries, |index| positions[index])?;
        if let Some((sources, at)) = sources {
            map = self.inherit(&map, &sources, &mut blanks).map_err(|error| error.at(at))?;
        }
        blanks.iter().for_each(|key| self.blanks.insert(&map, key));
        Ok(map)
    }

    /// Lays a map over what its `<<` key gives it, of which the first map wins. `blanks` are the keys of its blanks.
    fn inherit(&self, own: &Dict, sources: &Value, blanks: &mut Vec<Text>) -> Result<Dict, Error> {
        let mut merged = crate::dict::Builder::<Text, &Value>::new();
        for source in sources.as_list().unwrap_or(std::slice::from_ref(sources)) {
            let not_a_map = || {
                Error::new(ErrorKind::Syntax, "invalid YAML: `<<` takes a map or a list of maps")
            };
            for (key, value) in source.as_dict().ok_or_else(not_a_map)? {
                merged.set_default(key.clone(), value);
            }
        }
        let is_table = |key: &Text| matches!(merged.get(key), Some(Value::Dict(_)));
        let headings =
            HashSet::<Text>::from_iter(blanks.iter().filter(|key| is_table(key)).cloned());
        blanks.retain(|key| !headings.contains(key));
        let inherited = merged
            .iter()
            .filter(|(key, value)| self.blanks.contains(value) && !own.contains_key(*key));
        blanks.extend(inherited.map(|(key, _)| key.clone()));
        for (key, value) in own.iter().filter(|(key, _)| !headings.contains(*key)) {
            merged.insert(key.clone(), value);
        }
        Ok(merged.iter().map(|(key, &value)| (key.clone(), value.clone())).collect())
    }

    /// A key is its text as written, so `1.10` and `0x10` keep their spelling.
    fn key(&mut self, event: Event<'t>, depth: usize) -> Result<Text, Error> {
        if let Some((text, style)) = event.scalar() {
            // The parser writes `~` where there is nothing.
            let is_empty = matches!(style, ScalarStyle::Plain { implicit: true, .. });
            let key = Text::from(if is_empty { "" } else { text });
            self.total.bytes += key.len();
            return if event.anchor_id().is_some() {
                self.node(event, depth).map(|_| key)
            } else {
                Ok(key)
            };
        }
        let at = self.at;
        match self.node(event, depth)? {
            Value::Text(text) => Ok(text),
            scalar @ (Value::Bool(_) | Value::Integer(_)) => Ok(format!("{scalar:?}").into()),
            other => {
                let message = format!("a key must be text or a number, not {}", other.kind());
                Err(Error::new(ErrorKind::Ambiguous, message).at(at))
            }
        }
    }

    fn error(&self, kind: ErrorKind, message: &str) -> Error {
        Error::new(kind, message).at(self.at)
    }
}

fn position(marker: &Marker) -> Position {
    Position { line: marker.line(), column: marker.col() + 1 }
}

fn scan_error(error: &ScanError) -> Error {
    let described = match error.kind() {
        granit_parser::ErrorKind::RecursionLimitExceeded => too_deep(),
        // The parser's own message would quote the character, which may start a secret.
        granit_parser::ErrorKind::UnexpectedCharacter { .. } => Error::new(
            ErrorKind::Syntax,
            "invalid YAML: unexpected character; a value that has it needs quotes",
        ),
        _ => Error::new(ErrorKind::Syntax, format_args!("invalid YAML: {}", error.info())),
    };
    described.at(position(error.marker()))
}
