//! `Probe`: a read in which some keys of one table have a value that no field accepts.
//!
//! If the type then makes an error that it did not make before, it reads one of those keys.

use crate::value::nesting::MAX_DEPTH;
use crate::value::path::Step;

/// Where a probe's keys come among the table's own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::typed) enum Placement {
    /// Each stays where the table has it, so that nothing but its value changes.
    InPlace,
    /// They come first, so that no error in another key hides them.
    First,
    /// They come first, but for an integer key that a struct skips and a map refuses. So only a field can see them.
    FieldsOnly,
    /// Like `FieldsOnly`, for many keys. Their values are cheaper to copy, and a field that takes any value takes them.
    Guesses,
    /// They are left out.
    Nowhere,
}

pub(in crate::typed) struct Probe<'a> {
    pub(in crate::typed) table: Vec<Step<'a>>,
    pub(in crate::typed) keys: Vec<&'a str>,
    pub(in crate::typed) placement: Placement,
}

impl Probe<'_> {
    /// How many newtypes are wrapped around the value of each key.
    pub(in crate::typed) fn nesting(&self) -> u8 {
        if self.placement == Placement::Guesses { 2 } else { MAX_DEPTH as u8 + 1 }
    }
}

/// Whether a value of this type may be serde's copy of the input, which is looked at only later.
///
/// Any other value has been read in full, so a probe can stop there.
pub(in crate::typed) fn may_be_copy<T>() -> bool {
    std::any::type_name::<T>().contains("Content")
}

#[cfg(test)]
mod tests {
    use serde::de::value::Error;
    use serde::de::{DeserializeSeed, IntoDeserializer, MapAccess, value::MapAccessDeserializer};

    /// A map with one entry, which fails with whether its value is asked for as a copy.
    struct OneEntry;

    impl<'de> MapAccess<'de> for OneEntry {
        type Error = Error;

        fn next_key_seed<S: DeserializeSeed<'de>>(
            &mut self,
            seed: S,
        ) -> Result<Option<S::Value>, Error> {
            seed.deserialize("port".into_deserializer()).map(Some)
        }

        fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, _: S) -> Result<S::Value, Error> {
            Err(serde::de::Error::custom(super::may_be_copy::<S::Value>()))
        }
    }

    fn copies<T: serde::de::DeserializeOwned>() -> bool {
        T::deserialize(MapAccessDeserializer::new(OneEntry))
            .is_err_and(|error| error.to_string() == "true")
    }

    #[test]
    #[allow(dead_code, reason = "the types are only deserialised")]
    fn serde_still_has_content_in_the_name_of_its_copy() {
        #[derive(serde::Deserialize)]
        struct Plain {
            port: u16,
        }
        #[derive(serde::Deserialize)]
        struct Flattened {
            #[serde(flatten)]
            inner: Plain,
        }
        #[derive(serde::Deserialize)]
        #[serde(tag = "kind")]
        enum Tagged {
            Only(Plain),
        }
        #[derive(serde::Deserialize)]
        #[serde(untagged)]
        enum Untagged {
            Only(Plain),
        }

        assert!(!copies::<Plain>());
        let message = "serde has renamed the private type in which it copies input; give `may_be_copy` the new name";
        assert!(copies::<Flattened>() && copies::<Tagged>() && copies::<Untagged>(), "{message}");
    }
}
