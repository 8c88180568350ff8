//! Reads a value in the exact form that `docs/formats.md` specifies.

use crate::error::{Error, ErrorKind, too_deep};
use crate::value::encoding::tag;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Text, Value};

pub(crate) fn damaged() -> Error {
    Error::new(ErrorKind::Syntax, "the entry is damaged; store the settings again")
}

pub(crate) fn decode_value(bytes: &[u8]) -> Result<Value, Error> {
    let mut input = Input(bytes);
    let value = input.value(0)?;
    input.0.is_empty().then_some(value).ok_or_else(damaged)
}

/// Counts in the input are never trusted with an allocation: a false one just runs out of bytes.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn value(&mut self, depth: usize) -> Result<Value, Error> {
        Ok(match *self.0.split_off_first().ok_or_else(damaged)? {
            tag::NULL => Value::Null,
            tag::FALSE => false.into(),
            tag::TRUE => true.into(),
            tag::NATURAL => self.word()?.into(),
            tag::NEGATIVE => self.word()?.cast_signed().into(),
            tag::FLOAT => f64::from_bits(self.word()?).into(),
            tag::TEXT => str::from_utf8(self.string()?).map_err(|_| damaged())?.into(),
            tag::BYTES => Value::bytes(self.string()?),
            tag::LIST | tag::DICT if depth == MAX_DEPTH => return Err(too_deep()),
            tag::LIST => {
                (0..self.word()?).map(|_| self.value(depth + 1)).collect::<Result<_, _>>()?
            }
            tag::DICT => {
                let entries =
                    (0..self.word()?).map(|_| self.entry(depth + 1)).collect::<Result<_, _>>()?;
                Dict::without_repeats(entries).map_err(|_| damaged())?.into()
            }
            _ => return Err(damaged()),
        })
    }

    fn entry(&mut self, depth: usize) -> Result<(Text, Value), Error> {
        match self.value(depth)? {
            Value::Text(key) => Ok((key, self.value(depth)?)),
            _ => Err(damaged()),
        }
    }

    fn word(&mut self) -> Result<u64, Error> {
        let (word, rest) = self.0.split_first_chunk().ok_or_else(damaged)?;
        self.0 = rest;
        Ok(u64::from_le_bytes(*word))
    }

    fn string(&mut self) -> Result<&'a [u8], Error> {
        let len = usize::try_from(self.word()?).map_err(|_| damaged())?;
        self.0.split_off(..len).ok_or_else(damaged)
    }
}
